import type { Instance } from '../../coordinator/model.js';
import type { Engine } from '../ports/engine.js';

/** How many instances the engine is asked to work on at once. */
const MAX_WORKING = 128;
/** An engine that still works on this many instances which have ended is behind, and more would keep it there. */
const MAX_ENDED = 8;

/** The instances that the engine is working on. One that waits for a partner or a request is not among them. */
export class Workload {
  readonly #working = new Map<number, Instance>();
  readonly #backlogAbove: number;

  constructor(engine: Pick<Engine, 'isSealed'>, processors: number) {
    // Only a sealed engine is known to be computing, and not waiting for something outside.
    this.#backlogAbove = engine.isSealed ? processors : Infinity;
  }

  get instances(): Instance[] {
    return [...this.#working.values()];
  }

  get isIdle(): boolean {
    return this.#working.size === 0;
  }

  get isFull(): boolean {
    return this.#working.size >= MAX_WORKING || this.#endedCount >= MAX_ENDED;
  }

  /** Whether open instances queue for a processor. */
  get hasBacklog(): boolean {
    return this.#working.size - this.#endedCount > this.#backlogAbove;
  }

  has({ number }: Instance): boolean {
    return this.#working.has(number);
  }

  add(instance: Instance): void {
    this.#working.set(instance.number, instance);
  }

  delete({ number }: Instance): void {
    this.#working.delete(number);
  }

  clear(): void {
    this.#working.clear();
  }

  get #endedCount(): number {
    let count = 0;
    for (const instance of this.#working.values()) if (instance.ended) count += 1;
    return count;
  }
}
