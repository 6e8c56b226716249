import type { Exchange } from './exchange.js';

/** How long to wait for a sign that the engine has done its work, before asking. */
const QUIET_MS = { first: 5, least: 2, most: 100 };

/** What an instance looks like when every thread waits. */
export interface Rest {
  /** The parks that have arrived since the last rest and are still live. */
  arrived: Exchange[];
  /** The parks of threads that were terminated. */
  dead: Exchange[];
  /** Whether an isolated scope is running. */
  locked: boolean;
}

/** Finds out when the engine has done all that it can after an exchange was answered. */
export interface Threads {
  parked(exchange: Exchange): void;
  probed(probe: Exchange): void;
  /** The exchange has been answered or failed, so a thread is running. */
  released(exchange: Exchange): void;
  close(): void;
}

/** With one thread, the instance rests as soon as that thread parks. */
export function singleThread(rested: (rest: Rest) => void): Threads {
  const ignore = (): void => undefined;
  return {
    parked: (exchange) => rested({ arrived: [exchange], dead: [], locked: false }),
    probed: ignore,
    released: ignore,
    close: ignore,
  };
}

/**
 * With several threads, the monitor's probe lists the exchanges that were live between two transactions. If every one of
 * them is held here, nothing is on its way that could change the instance: it rests. Timing decides only how many probes
 * that takes.
 */
export class ProbedThreads implements Threads {
  readonly #rested: (rest: Rest) => void;
  readonly #releaseProbe: (probe: Exchange) => void;
  /** By serial. */
  readonly #held = new Map<string, Exchange>();
  readonly #fresh = new Set<Exchange>();
  readonly #released = new Set<string>();
  #probe?: { exchange: Exchange; live?: Set<string>; locked: boolean };
  #isRunning = true;
  /** Whether a park has arrived since anything was released, which suggests that the engine is done. */
  #hasSign = false;
  #probeReleasedAt = 0;
  #quietMs = QUIET_MS.first;
  #timer?: NodeJS.Timeout;

  constructor(rested: (rest: Rest) => void, releaseProbe: (probe: Exchange) => void) {
    this.#rested = rested;
    this.#releaseProbe = releaseProbe;
  }

  parked(exchange: Exchange): void {
    this.#held.set(exchange.serial, exchange);
    this.#fresh.add(exchange);
    this.#hasSign = true;
    this.#look();
  }

  probed(exchange: Exchange): void {
    const [live, locked] = exchange.values;
    this.#probe = {
      exchange,
      live: live ? new Set(live.split(',').filter(Boolean)) : undefined,
      locked: Boolean(locked),
    };
    if (live) {
      const roundTripMs = performance.now() - this.#probeReleasedAt;
      this.#quietMs = Math.min(QUIET_MS.most, Math.max(QUIET_MS.least, 1.5 * roundTripMs));
    }
    this.#look();
  }

  released({ serial }: Exchange): void {
    this.#held.delete(serial);
    this.#released.add(serial);
    this.#isRunning = true;
    this.#hasSign = false;
    this.#look();
  }

  close(): void {
    this.#isRunning = false;
    clearTimeout(this.#timer);
  }

  #look(): void {
    clearTimeout(this.#timer);
    if (!this.#isRunning || !this.#probe) return;
    const { live, locked } = this.#probe;
    if (!live || [...this.#released].some((serial) => live.has(serial))) {
      if (this.#hasSign) this.#ask();
      else this.#timer = setTimeout(() => this.#ask(), this.#quietMs);
    } else if ([...live].every((serial) => this.#held.has(serial))) this.#rest(live, locked);
  }

  #ask(): void {
    const probe = this.#probe?.exchange;
    this.#probe = undefined;
    this.#hasSign = false;
    this.#probeReleasedAt = performance.now();
    if (probe) this.#releaseProbe(probe);
  }

  #rest(live: Set<string>, locked: boolean): void {
    const dead = [...this.#held.values()].filter(({ serial }) => !live.has(serial));
    const arrived = [...this.#fresh].filter(({ serial }) => live.has(serial));
    for (const { serial } of dead) this.#held.delete(serial);
    this.#fresh.clear();
    this.#released.clear();
    this.#isRunning = false;
    this.#rested({ arrived, dead, locked });
  }
}
