import { hash } from 'node:crypto';

/**
 * Instance numbers by text. It keeps only a short hash of each text, so an entry takes about 40 bytes. Two texts may
 * share a hash: a caller checks what it finds, and removes all the texts of an instance together.
 */
export class HashIndex {
  readonly #numbers = new Map<number, number | Set<number>>();

  add(texts: Iterable<string>, number: number): void {
    for (const text of new Set(texts)) {
      const key = hashOf(text);
      const known = this.#numbers.get(key) ?? number;
      if (typeof known !== 'number') known.add(number);
      else this.#numbers.set(key, known === number ? number : new Set([known, number]));
    }
  }

  remove(texts: Iterable<string>, number: number): void {
    for (const text of new Set(texts)) {
      const key = hashOf(text);
      const known = this.#numbers.get(key);
      const isLast = typeof known === 'object' ? known.delete(number) && known.size === 0 : known === number;
      if (isLast) this.#numbers.delete(key);
    }
  }

  candidates(text: string): number[] {
    const known = this.#numbers.get(hashOf(text)) ?? [];
    return typeof known === 'number' ? [known] : [...known];
  }
}

/** Seven hexadecimal digits make an integer that V8 stores without an allocation. */
function hashOf(text: string): number {
  return Number.parseInt(hash('sha256', text).slice(0, 7), 16);
}
