/** The highest of the recent samples. A sample is remembered for at least `memoryMs`, and at most twice as long. */
export class RecentPeak {
  readonly #memoryMs: number;
  #period = -Infinity;
  #present = -Infinity;
  #previous = -Infinity;

  constructor(memoryMs: number) {
    this.#memoryMs = memoryMs;
  }

  add(sample: number, now: number): void {
    this.#moveTo(now);
    this.#present = Math.max(this.#present, sample);
  }

  /** -Infinity when there is no recent sample. */
  at(now: number): number {
    this.#moveTo(now);
    return Math.max(this.#present, this.#previous);
  }

  #moveTo(now: number): void {
    const period = Math.floor(now / this.#memoryMs);
    if (period === this.#period) return;
    this.#previous = period === this.#period + 1 ? this.#present : -Infinity;
    this.#present = -Infinity;
    this.#period = period;
  }
}
