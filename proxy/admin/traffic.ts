import type { Traffic } from './views.js';

const INTERVAL_MS = 2000;
const INTERVALS = 90;
const MAX_DURATIONS = 512;

interface Interval {
  requests: number;
  /** An even sample, so that memory does not grow with the load. */
  durationsMs: number[];
}

/** The last few minutes of throughput and latency, for the console. */
export class TrafficWindow {
  readonly #now: () => number;
  readonly #intervals = new Map<number, Interval>();

  constructor(now: () => number) {
    this.#now = now;
  }

  add(durationMs: number): void {
    const interval = this.#current();
    interval.requests += 1;
    const slot =
      interval.requests <= MAX_DURATIONS ? interval.requests - 1 : Math.floor(Math.random() * interval.requests);
    if (slot < MAX_DURATIONS) interval.durationsMs[slot] = durationMs;
  }

  /** Whole intervals only: the one under way would always look like a dip. */
  read(): Traffic {
    const first = Math.floor(this.#now() / INTERVAL_MS) - INTERVALS;
    const samples = Array.from({ length: INTERVALS }, (_, offset) => {
      const { requests = 0, durationsMs = [] } = this.#intervals.get(first + offset) ?? {};
      const sorted = durationsMs.toSorted((a, b) => a - b);
      const quantile = (share: number) => sorted[Math.ceil(sorted.length * share) - 1];
      return { at: (first + offset) * INTERVAL_MS, requests, medianMs: quantile(0.5), p99Ms: quantile(0.99) };
    });
    return { intervalMs: INTERVAL_MS, samples };
  }

  #current(): Interval {
    const index = Math.floor(this.#now() / INTERVAL_MS);
    const known = this.#intervals.get(index);
    if (known) return known;
    for (const old of this.#intervals.keys()) if (old < index - INTERVALS) this.#intervals.delete(old);
    const interval = { requests: 0, durationsMs: [] };
    this.#intervals.set(index, interval);
    return interval;
  }
}
