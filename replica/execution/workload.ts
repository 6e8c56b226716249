import type { Instance } from '../../coordinator/model.js';
import type { Clock } from '../ports/clock.js';
import type { Engine } from '../ports/engine.js';
import { Rate } from '../rate.js';

/** How many instances the engine is asked to work on at once. A new engine begins with the least. */
const SLOTS = { least: 8, leastPerProcessor: 2, most: 128 };
/** The engine has a slot for each turn that it finishes in this time, so that a turn takes about as long. */
const TURN_MS = 250;
/** A turn that takes longer gives up its slot, so that a few long ones do not stop the rest. Only so many do. */
const OVERDUE = { afterMs: 2000, most: 16 };
/** An engine that still works on this many instances which have ended is behind, and more would keep it there. */
const MAX_ENDED = 8;

/**
 * The instances that the engine is working on. One that waits for a partner or a request is not among them. A turn lasts
 * from an instance's input until the engine has done all that it can for it.
 */
export class Workload {
  readonly #working = new Map<number, Instance>();
  readonly #beganAt = new Map<number, number>();
  readonly #clock: Pick<Clock, 'elapsed'>;
  readonly #processors: number;
  /** Only a sealed engine is known to be computing, and not waiting for something outside. */
  readonly isComputing: boolean;
  readonly leastSlots: number;
  #turns: Rate;
  #overdue = 0;

  constructor(engine: Pick<Engine, 'isSealed'>, processors: number, clock: Pick<Clock, 'elapsed'>) {
    this.isComputing = engine.isSealed === true;
    this.#processors = processors;
    this.#clock = clock;
    const least = this.isComputing ? Math.max(SLOTS.least, SLOTS.leastPerProcessor * processors) : Infinity;
    this.leastSlots = Math.min(SLOTS.most, least);
    this.#turns = new Rate(clock.elapsed());
  }

  get instances(): Instance[] {
    return [...this.#working.values()];
  }

  get isIdle(): boolean {
    return this.#working.size === 0;
  }

  get isFull(): boolean {
    return this.#working.size >= this.#slots || this.#endedCount >= MAX_ENDED;
  }

  /** Whether open instances queue for a processor. */
  get hasBacklog(): boolean {
    return this.isComputing && this.#working.size - this.#endedCount > this.#processors;
  }

  has({ number }: Instance): boolean {
    return this.#working.has(number);
  }

  /** Whether another instance may be what slows or breaks this one's run. */
  hasRivals(instance: Instance): boolean {
    return this.#working.size > Number(this.has(instance));
  }

  countOf(process: string): number {
    let count = 0;
    for (const instance of this.#working.values()) if (instance.process === process) count += 1;
    return count;
  }

  add(instance: Instance): void {
    if (this.has(instance)) return;
    this.#working.set(instance.number, instance);
    this.#beganAt.set(instance.number, this.#clock.elapsed());
  }

  /** The engine has got through a turn. */
  finish(instance: Instance): void {
    if (this.has(instance)) this.#turns.count();
    this.delete(instance);
  }

  delete({ number }: Instance): void {
    this.#working.delete(number);
    this.#beganAt.delete(number);
  }

  /** The next engine may be a cold one, so its speed is measured anew. */
  clear(): void {
    this.#working.clear();
    this.#beganAt.clear();
    this.#turns = new Rate(this.#clock.elapsed());
    this.#overdue = 0;
  }

  /** Measures the engine's progress, which decides how many slots it has. */
  tick(): void {
    const now = this.#clock.elapsed();
    this.#turns.update(now);
    const overdue = [...this.#beganAt.values()].filter((beganAt) => now - beganAt > OVERDUE.afterMs);
    this.#overdue = Math.min(OVERDUE.most, overdue.length);
  }

  get #slots(): number {
    return Math.min(SLOTS.most, Math.max(this.leastSlots, this.#turns.within(TURN_MS)) + this.#overdue);
  }

  get #endedCount(): number {
    let count = 0;
    for (const instance of this.#working.values()) if (instance.ended) count += 1;
    return count;
  }
}
