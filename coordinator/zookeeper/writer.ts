import { unless, type Connection } from './connection.js';
import { numberOf, type Layout } from './layout.js';

/** Appends over one connection, and moves on to the next segment when one is full. */
export class Writer {
  readonly #connection: Connection;
  readonly #layout: Layout;
  #segment: number;
  #move?: Promise<void>;

  constructor(connection: Connection, layout: Layout, segment: number) {
    this.#connection = connection;
    this.#layout = layout;
    this.#segment = segment;
  }

  /** A create is redone only after a definite answer that it took no position, so no record is logged twice. */
  async append(record: Buffer): Promise<number> {
    const connection = this.#connection;
    const layout = this.#layout;
    for (;;) {
      const segment = this.#segment;
      const creation = connection.create(layout.recordPrefix(segment), record, { sequential: true });
      const path = await unless(creation, 'no-node');
      if (path && numberOf(path) < layout.segmentSize) return segment * layout.segmentSize + numberOf(path);
      if (segment === this.#segment)
        await (this.#move ??= this.#leave(segment).finally(() => (this.#move = undefined)));
    }
  }

  /** Segments are removed oldest first, so the check keeps a stale writer from bringing a removed one back. */
  async #leave(full: number): Promise<void> {
    const connection = this.#connection;
    const layout = this.#layout;
    const creation = connection.multi([
      { kind: 'check', path: layout.segmentPath(full) },
      { kind: 'create', path: layout.segmentPath(full + 1) },
    ]);
    await unless(creation, 'node-exists', 'no-node');
    const newest = Math.max(...(await layout.segments(connection)));
    if (newest > full) this.#segment = newest;
    else throw new Error(`The segment ${layout.segmentPath(full)} was removed by something other than Lockstep.`);
  }
}
