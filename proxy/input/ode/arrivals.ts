import { scanAhead, takesTurns } from '../../../common/soap/index.js';

/**
 * Hands a run the engine's messages in the order in which they came. A large one is first read in turns: read at once, it
 * would stop the heartbeats of every replica at the same moment. The engine's held invokes bound the line.
 */
export class Arrivals {
  readonly #line: { body: Buffer; take: () => void; read?: () => Promise<void> }[] = [];

  get isReading(): boolean {
    return this.#line.length > 0;
  }

  /** `read` is for a message that needs more than a scan. It must not reject. */
  add(body: Buffer, take: () => void, read?: () => Promise<void>): void {
    if (!this.isReading && !takesTurns(body)) return take();
    if (this.#line.push({ body, take, read }) === 1) void this.#read();
  }

  async #read(): Promise<void> {
    for (let next; (next = this.#line[0]); this.#line.shift()) {
      await (next.read?.() ?? scanAhead(next.body));
      next.take();
    }
  }
}
