/** What many instances have in common. One object serves them all. */
export interface Origin {
  version: string;
  process: string;
}

/** The numbers of the open instances in order, which is the order of their ages, each with its version and process. */
export class Roster {
  /** One with none is absent. */
  readonly countsByVersion = new Map<string, number>();
  readonly #origins = new Map<number, Origin>();
  readonly #shared = new Map<string, Origin[]>();
  /** Ascending. Closed ones stay until they are the larger part. */
  #numbers: number[] = [];
  #isSorted = true;

  get size(): number {
    return this.#origins.size;
  }

  originOf(number: number): Origin | undefined {
    return this.#origins.get(number);
  }

  add(number: number, { version, process }: Origin): void {
    const shared = this.#shared.get(version) ?? [];
    const origin = shared.find((each) => each.process === process) ?? { version, process };
    if (!shared.includes(origin)) this.#shared.set(version, [...shared, origin]);
    this.#origins.set(number, origin);
    this.countsByVersion.set(version, (this.countsByVersion.get(version) ?? 0) + 1);
    this.#isSorted &&= (this.#numbers.at(-1) ?? 0) < number;
    this.#numbers.push(number);
  }

  delete(number: number, { version }: Origin): void {
    const count = (this.countsByVersion.get(version) ?? 0) - 1;
    this.#origins.delete(number);
    if (count > 0) this.countsByVersion.set(version, count);
    else for (const byVersion of [this.countsByVersion, this.#shared]) byVersion.delete(version);
    if (this.#numbers.length > 2 * this.size) this.#numbers = this.#numbers.filter((each) => this.#origins.has(each));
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
    for (let number; (number = numbers[--low]) !== undefined;) if (this.#origins.has(number)) yield number;
  }
}
