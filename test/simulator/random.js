/** The only source of chance in a run: sfc32, a small generator whose streams for nearby seeds are unrelated. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Int32Array.of(0x9e3779b9, 0x243f6a88, seed, 1);
    for (let round = 0; round < 15; round += 1) this.fraction();
  }

  fraction() {
    const state = this.#state;
    const sum = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + sum;
    return (sum >>> 0) / 2 ** 32;
  }

  chance(probability) {
    return probability > 0 && this.fraction() < probability;
  }

  /** A whole number, both ends included. */
  between(low, high) {
    return low + Math.floor(this.fraction() * (high - low + 1));
  }

  /** As likely between 1 and 10 as between 100 and 1000, which is how durations vary. */
  spread(low, high) {
    return Math.round(low * (high / low) ** this.fraction());
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }

  subset(items, probability = 0.5) {
    return items.filter(() => this.chance(probability));
  }
}
