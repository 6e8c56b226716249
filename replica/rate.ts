/** What happened this long ago weighs about a third as much as what happens now. */
const MEMORY_MS = 1000;

/** How often something has happened lately: a moving average. */
export class Rate {
  #perMs = 0;
  /** How much of the average rests on measurements. The rest is the time before this was made, which says nothing. */
  #known = 0;
  #count = 0;
  #updatedAt: number;

  constructor(now: number) {
    this.#updatedAt = now;
  }

  count(): void {
    this.#count += 1;
  }

  /** Takes in what was counted since the last update. */
  update(now: number): void {
    const passedMs = now - this.#updatedAt;
    if (passedMs <= 0) return;
    const weight = 1 - Math.exp(-passedMs / MEMORY_MS);
    this.#known += (1 - this.#known) * weight;
    this.#perMs += ((this.#count / passedMs - this.#perMs) * weight) / this.#known;
    this.#count = 0;
    this.#updatedAt = now;
  }

  /** How often it happens in so long a time. */
  within(durationMs: number): number {
    return Math.floor(this.#perMs * durationMs);
  }
}
