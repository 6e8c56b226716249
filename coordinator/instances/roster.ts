/** The numbers of the open instances in order, which is the order of their ages. */
export class Roster {
  /** One with none is absent. */
  readonly countsByVersion = new Map<string, number>();
  readonly #open = new Set<number>();
  /** Ascending. Closed ones stay until they are the larger part. */
  #numbers: number[] = [];
  #isSorted = true;

  get size(): number {
    return this.#open.size;
  }

  has(number: number): boolean {
    return this.#open.has(number);
  }

  add(number: number, { version }: { version: string }): void {
    this.#open.add(number);
    this.countsByVersion.set(version, (this.countsByVersion.get(version) ?? 0) + 1);
    this.#isSorted &&= (this.#numbers.at(-1) ?? 0) < number;
    this.#numbers.push(number);
  }

  delete(number: number, { version }: { version: string }): void {
    const count = (this.countsByVersion.get(version) ?? 0) - 1;
    this.#open.delete(number);
    if (count > 0) this.countsByVersion.set(version, count);
    else this.countsByVersion.delete(version);
    if (this.#numbers.length > 2 * this.size) this.#numbers = this.#numbers.filter((each) => this.#open.has(each));
  }

  *newestFirst(before = Infinity): Generator<number> {
    if (!this.#isSorted) this.#numbers.sort((a, b) => a - b);
    this.#isSorted = true;
    const numbers = this.#numbers;
    let [low, high] = [0, numbers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((numbers[middle] ?? before) < before) low = middle + 1;
      else high = middle;
    }
    for (let number; (number = numbers[--low]) !== undefined;) if (this.#open.has(number)) yield number;
  }
}
