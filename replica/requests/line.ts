import { Rate } from '../rate.js';

/** A line is never full while it holds no more than it serves in this time. */
const WORK_MS = 4000;
/** A line whose first has waited this long is full, however short it is. */
const MAX_DELAY_MS = 30_000;
/** A flood: after the time in which a burst would have arrived, requests still pour in, far faster than they are served. */
const FLOOD = { afterMs: 500, requests: 150, multiple: 2, surplus: 8 };
/** A milder overload, or one of a slow group, shows as growth in each of several seconds. Cold engines get longer. */
const GROWTH = { periodMs: 1000, requests: 64, multiple: 1.2, periods: 3, periodsWhileCold: 8 };
/** Refusals that go on like this are an overload. It is over when there has been none for a while. */
const OVERLOAD = { refusals: 32, forMs: 750, overAfterMs: 1000 };
/** In an overload, a line is only long enough to keep the engines from running dry. */
const SHORT = { requests: 2, workMs: 100 };

/** A request that has not been logged. Exactly one of the two is called, unless it leaves first. */
export interface Entrant {
  admit(): void;
  refuse(): void;
}

/** What is known of the group's speed. A cold one is still getting faster, and one that stood still has none to judge by. */
export interface Pace {
  isWarm: boolean;
  isSteady: boolean;
}

interface Flow {
  came: number;
  went: number;
}

/**
 * The requests of one kind that wait for one process. It tells a burst, and clients that each wait for their reply, from an
 * overload: only in an overload does a long line keep growing.
 */
export class Line {
  /** With the time at which each came, oldest first. */
  readonly #entrants = new Map<Entrant, number>();
  readonly #served: Rate;
  #usedAt: number;
  #sinceTick: Flow = { came: 0, went: 0 };
  #wasFlooded = false;
  #period: Flow & { since: number };
  #periodsOfGrowth = 0;
  #refusals?: { count: number; firstAt: number; lastAt: number };
  #isOverloaded = false;

  constructor(
    readonly process: string,
    now: number,
  ) {
    this.#served = new Rate(now);
    this.#usedAt = now;
    this.#period = { came: 0, went: 0, since: now };
  }

  get size(): number {
    return this.#entrants.size;
  }

  get entrants(): Iterable<Entrant> {
    return this.#entrants.keys();
  }

  get isOverloaded(): boolean {
    return this.#isOverloaded;
  }

  isUnused(now: number): boolean {
    return this.size === 0 && !this.#refusals && now - this.#usedAt > WORK_MS;
  }

  isFull(now: number, { isWarm, isSteady }: Pace): boolean {
    const { size } = this;
    if (this.#isOverloaded) return size >= Math.max(SHORT.requests, this.#served.within(SHORT.workMs));
    const [firstCameAt = now] = this.#entrants.values();
    const delayMs = now - firstCameAt;
    if (delayMs > MAX_DELAY_MS) return true;
    if (size < Math.max(GROWTH.requests, this.#served.within(WORK_MS))) return false;
    if (this.#periodsOfGrowth >= (isWarm ? GROWTH.periods : GROWTH.periodsWhileCold)) return true;
    const isFlooded = this.#wasFlooded && isFlood(this.#sinceTick);
    return isWarm && isSteady && isFlooded && size >= FLOOD.requests && delayMs > FLOOD.afterMs;
  }

  add(entrant: Entrant, now: number): void {
    this.#entrants.set(entrant, now);
    this.#count('came', now);
  }

  delete(entrant: Entrant): void {
    this.#entrants.delete(entrant);
  }

  served(now: number): void {
    this.#served.count();
    this.#count('went', now);
  }

  /** Returns whether an overload begins with this refusal. */
  refused(now: number): boolean {
    this.#count('came', now);
    const refusals = (this.#refusals ??= { count: 0, firstAt: now, lastAt: now });
    refusals.count += 1;
    refusals.lastAt = now;
    const wasOverloaded = this.#isOverloaded;
    this.#isOverloaded = refusals.count >= OVERLOAD.refusals && now - refusals.firstAt >= OVERLOAD.forMs;
    return this.#isOverloaded && !wasOverloaded;
  }

  tick(now: number): void {
    this.#served.update(now);
    this.#wasFlooded = isFlood(this.#sinceTick);
    this.#sinceTick = { came: 0, went: 0 };
    const { came, went, since } = this.#period;
    if (now - since >= GROWTH.periodMs) {
      // A period in which nothing was served says nothing of the group's speed.
      this.#periodsOfGrowth = came > GROWTH.multiple * went ? this.#periodsOfGrowth + Number(went > 0) : 0;
      this.#period = { came: 0, went: 0, since: now };
    }
    if (this.#refusals && now - this.#refusals.lastAt >= OVERLOAD.overAfterMs) {
      this.#refusals = undefined;
      this.#isOverloaded = false;
    }
  }

  #count(way: keyof Flow, now: number): void {
    this.#sinceTick[way] += 1;
    this.#period[way] += 1;
    this.#usedAt = now;
  }
}

function isFlood({ came, went }: Flow): boolean {
  return came > FLOOD.multiple * went + FLOOD.surplus;
}
