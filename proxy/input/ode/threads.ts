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
 * With several threads, the monitor's probe tells which exchanges were live between two transactions. If every one of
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
  /** As the latest probe has it. */
  readonly #live = new Set<string>();
  /** The live ones that are not held, and the held ones that are no longer live. */
  readonly #missing = new Set<string>();
  readonly #ended = new Set<Exchange>();
  readonly #listsAll: boolean;
  #probe?: { exchange: Exchange; hasReport: boolean; locked: boolean };
  #isRunning = true;
  /** Whether a park has arrived since anything was released, which suggests that the engine is done. */
  #hasSign = false;
  #probeReleasedAt = 0;
  #quietMs = QUIET_MS.first;
  #timer?: NodeJS.Timeout;

  constructor(rested: (rest: Rest) => void, releaseProbe: (probe: Exchange) => void, format: number) {
    this.#listsAll = format === 1;
    this.#rested = rested;
    this.#releaseProbe = releaseProbe;
  }

  parked(exchange: Exchange): void {
    this.#held.set(exchange.serial, exchange);
    this.#missing.delete(exchange.serial);
    this.#fresh.add(exchange);
    this.#hasSign = true;
    this.#look();
  }

  probed(exchange: Exchange): void {
    const [report, locked] = exchange.values;
    this.#probe = { exchange, hasReport: Boolean(report), locked: Boolean(locked) };
    if (report) {
      this.#takeReport(report.split(',').filter(Boolean));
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

  #takeReport(serials: string[]): void {
    if (this.#listsAll) {
      const listed = new Set(serials);
      for (const serial of this.#live) if (!listed.has(serial)) this.#end(serial);
    }
    for (const serial of serials) {
      if (serial.startsWith('-')) this.#end(serial.slice(1));
      else if (this.#live.add(serial) && !this.#held.has(serial)) this.#missing.add(serial);
    }
  }

  #end(serial: string): void {
    const held = this.#held.get(serial);
    if (held) this.#ended.add(held);
    for (const serials of [this.#live, this.#missing, this.#released]) serials.delete(serial);
  }

  #look(): void {
    clearTimeout(this.#timer);
    if (!this.#isRunning || !this.#probe) return;
    const { hasReport, locked } = this.#probe;
    if (!hasReport || [...this.#released].some((serial) => this.#live.has(serial))) {
      if (this.#hasSign) this.#ask();
      else this.#timer = setTimeout(() => this.#ask(), this.#quietMs);
    } else if (this.#missing.size === 0) this.#rest(locked);
  }

  #ask(): void {
    const probe = this.#probe?.exchange;
    this.#probe = undefined;
    this.#hasSign = false;
    this.#probeReleasedAt = performance.now();
    if (probe) this.#releaseProbe(probe);
  }

  #rest(locked: boolean): void {
    const isDead = ({ serial }: Exchange) => this.#held.has(serial) && !this.#live.has(serial);
    const dead = [...new Set([...this.#ended, ...this.#fresh])].filter(isDead);
    const arrived = [...this.#fresh].filter(({ serial }) => this.#live.has(serial));
    for (const { serial } of dead) this.#held.delete(serial);
    this.#ended.clear();
    this.#fresh.clear();
    this.#released.clear();
    this.#isRunning = false;
    this.#rested({ arrived, dead, locked });
  }
}
