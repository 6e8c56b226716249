import { bodiesOfInput, isBlob } from '../bodies.js';
import type { BlobRef } from '../messages.js';
import { HashIndex } from './hash-index.js';
import type { HeldInstance } from './past.js';
import { termsOf } from './terms.js';

/**
 * The open instances that are stored as one row each: all of them at level 1, and at level 2 those that have not been
 * split yet. Level 1 has no rows that say what they mention or which blobs they name, so that is kept here.
 */
export class WholeInstances {
  /** Oldest first. */
  readonly numbers = new Set<number>();
  readonly #byTerm = new HashIndex();
  readonly #blobs = new Map<number, BlobRef[]>();

  /** Notes an instance as it is now. Its terms only grow. */
  note(instance: HeldInstance): void {
    const { number, past } = instance;
    const { inputs, inbox, calls } = past.lists;
    const bodies = [...inputs, ...inbox.map(({ input }) => input)].flatMap((input) => bodiesOfInput(input));
    const blobs = [...bodies, ...calls.flatMap(({ request }) => request?.body ?? [])].filter(isBlob);
    this.numbers.add(number);
    this.#byTerm.add(termsIn(instance), number);
    if (blobs.length > 0) this.#blobs.set(number, blobs);
    else this.#blobs.delete(number);
  }

  /** Returns whether it was one of them. */
  delete(instance: HeldInstance): boolean {
    if (!this.numbers.delete(instance.number)) return false;
    this.#byTerm.remove(termsIn(instance), instance.number);
    this.#blobs.delete(instance.number);
    return true;
  }

  *blobs(): Generator<BlobRef> {
    for (const blobs of this.#blobs.values()) yield* blobs;
  }

  candidatesWith(term: string): number[] {
    return this.#byTerm.candidates(term);
  }
}

export function termsIn({ past }: HeldInstance): string[] {
  return past.latest(Infinity).flatMap((entry) => (entry.kind === 'input' ? termsOf(entry.input) : []));
}
