import type { EventFields } from '../../coordinator/model.js';
import type { Clock } from '../ports/clock.js';
import { Rate } from '../rate.js';
import type { Backlog } from './backlog.js';

/** A line takes a burst whole: whatever comes at once, or so many requests, or what it serves in so long. */
const BURST = { atOnceMs: 500, requests: 256, workMs: 4000 };
/**
 * A slow group would need long to gather so many. So a shorter line is full too, once twice as many have come as were served
 * in each of several seconds. Cold engines get longer to reach their speed.
 */
const GROWTH = { periodMs: 1000, multiple: 2, periods: 3, periodsWhileCold: 8, requests: 64 };
/** A line whose first has waited this long takes no more, however short it is. */
const MAX_DELAY_MS = 30_000;
/** Refusals that go on like this are an overload and no burst. It is over when there has been none for a while. */
const OVERLOAD = { refusals: 32, forMs: 750, overAfterMs: 1000 };
/** In an overload, a line is only long enough to keep the engines from running dry. */
const SHORT_LINE = { requests: 2, workMs: 100 };
/** A group that stands still, as in a takeover, has no speed to judge by. What piled up is given time to drain. */
const STANDSTILL = { afterMs: 400, graceMs: 5000 };
/** Requests for open instances may take the backlog to this multiple of its limit, which puts them before new ones. */
const MULTIPLE_FOR_OPEN = 2;
const REPORT_EVERY_MS = 600_000;

/** Whether a request would start an instance, or is for an open one. */
export type Purpose = 'new' | 'open';

/** A request that has not been logged. Exactly one of the two is called, unless it leaves first. */
export interface Entrant {
  admit(): void;
  refuse(): void;
}

interface Line {
  process: string;
  purpose: Purpose;
  /** With the time at which each came, oldest first. */
  entrants: Map<Entrant, number>;
  admitted: Rate;
  usedAt: number;
  /** What has happened in the present period, and how many periods in a row saw far more come than go. */
  growth: { since: number; came: number; went: number; periods: number };
  refusals?: { count: number; firstAt: number; lastAt: number };
  isOverloaded: boolean;
}

interface Deps {
  id: string;
  clock: Pick<Clock, 'elapsed'>;
  backlog: Backlog;
  appender: { report(event: EventFields): void };
}

/**
 * Holds requests back, unlogged, while the group has all the work that it can do soon. A burst waits here and is served.
 * When more keeps coming than is served, waiting helps nobody: the line is then kept short, and the excess is refused.
 */
export class WaitingRoom {
  readonly #deps: Deps;
  readonly #lines: Record<Purpose, Map<string, Line>> = { open: new Map(), new: new Map() };
  readonly #lineOf = new Map<Entrant, Line>();
  #movedAt = 0;
  #lenientUntil = -Infinity;
  #reportedAt = -Infinity;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get size(): number {
    return this.#lineOf.size;
  }

  /** Whether a request can go in with no look at its purpose, as it does whenever the group keeps up. */
  isClearFor(process: string): boolean {
    return this.size === 0 && this.#deps.backlog.hasRoomFor(process);
  }

  isOverloaded(process: string): boolean {
    return this.#lines.new.get(process)?.isOverloaded === true || this.#lines.open.get(process)?.isOverloaded === true;
  }

  /** Refuses, in an overload, a request that has one of these purposes and would be refused for either. */
  turnsAway(process: string, purposes: Purpose[]): boolean {
    const lines = purposes.flatMap((purpose) => this.#lines[purpose].get(process) ?? []);
    const [first] = lines;
    if (!first || lines.length < purposes.length || !lines.every((line) => this.#isFull(line))) return false;
    this.#noteRefusal(first);
    return true;
  }

  join(entrant: Entrant, process: string, purpose: Purpose): void {
    const now = this.#deps.clock.elapsed();
    const lines = this.#lines[purpose];
    const line = lines.get(process) ?? {
      ...{ process, purpose, usedAt: now, isOverloaded: false },
      entrants: new Map<Entrant, number>(),
      admitted: new Rate(now),
      growth: { since: now, came: 0, went: 0, periods: 0 },
    };
    lines.set(process, line);
    line.growth.came += 1;
    if (this.#isFull(line)) {
      this.#noteRefusal(line);
      return entrant.refuse();
    }
    if (this.size === 0) this.#movedAt = now;
    line.usedAt = now;
    line.entrants.set(entrant, now);
    this.#lineOf.set(entrant, line);
    this.serve();
  }

  leave(entrant: Entrant): void {
    this.#lineOf.get(entrant)?.entrants.delete(entrant);
    this.#lineOf.delete(entrant);
  }

  /** A request was refused because the gateway holds all that it may. The longest line is the cause, if it holds most. */
  overflowed(requestsHeld: number): void {
    const line = this.#allLines.find(({ entrants }) => 2 * entrants.size > requestsHeld);
    if (line) this.#noteRefusal(line);
  }

  /** Admits requests for as long as the backlog has room for any. */
  serve(): void {
    for (let line; this.size > 0 && (line = this.#nextLine('open') ?? this.#nextLine('new'));) {
      const [entrant] = line.entrants.keys();
      if (!entrant) return;
      this.leave(entrant);
      line.admitted.count();
      line.growth.went += 1;
      line.usedAt = this.#movedAt = this.#deps.clock.elapsed();
      entrant.admit();
    }
  }

  tick(hasQuorum: boolean): void {
    const now = this.#deps.clock.elapsed();
    const standsStill = !hasQuorum || (this.size > 0 && now - this.#movedAt >= STANDSTILL.afterMs);
    if (standsStill) this.#lenientUntil = now + STANDSTILL.graceMs;
    for (const line of this.#allLines) {
      line.admitted.update(now);
      measureGrowth(line, now);
      if (line.refusals && now - line.refusals.lastAt >= OVERLOAD.overAfterMs) {
        line.refusals = undefined;
        line.isOverloaded = false;
      }
      const isUnused = line.entrants.size === 0 && !line.refusals && now - line.usedAt > BURST.workMs;
      if (isUnused) this.#lines[line.purpose].delete(line.process);
    }
    this.serve();
  }

  get #allLines(): Line[] {
    return [...this.#lines.open.values(), ...this.#lines.new.values()];
  }

  /** That of the process with the least work under way. */
  #nextLine(purpose: Purpose): Line | undefined {
    const { backlog } = this.#deps;
    let next: Line | undefined;
    for (const line of this.#lines[purpose].values()) {
      const { process, entrants } = line;
      if (entrants.size === 0 || !backlog.hasRoomFor(process, purpose === 'open' ? MULTIPLE_FOR_OPEN : 1)) continue;
      if (!next || backlog.countOf(process) < backlog.countOf(next.process)) next = line;
    }
    return next;
  }

  #isFull(line: Line): boolean {
    const { entrants, admitted, growth, isOverloaded } = line;
    const { isWarm } = this.#deps.backlog;
    if (isOverloaded) return entrants.size >= shortLengthOf(line);
    const now = this.#deps.clock.elapsed();
    const [firstCameAt = now] = entrants.values();
    const delayMs = now - firstCameAt;
    if (delayMs > MAX_DELAY_MS) return true;
    if (entrants.size < Math.max(GROWTH.requests, admitted.within(BURST.workMs))) return false;
    if (growth.periods >= (isWarm ? GROWTH.periods : GROWTH.periodsWhileCold)) return true;
    const isSpeedKnown = isWarm && now >= this.#lenientUntil && now - this.#movedAt < STANDSTILL.afterMs;
    return isSpeedKnown && entrants.size >= BURST.requests && delayMs > BURST.atOnceMs;
  }

  #noteRefusal(line: Line): void {
    const now = this.#deps.clock.elapsed();
    const refusals = (line.refusals ??= { count: 0, firstAt: now, lastAt: now });
    refusals.count += 1;
    refusals.lastAt = now;
    if (line.isOverloaded || refusals.count < OVERLOAD.refusals || now - refusals.firstAt < OVERLOAD.forMs) return;
    line.isOverloaded = true;
    // Those in line are late already, and serving them would make all who follow as late.
    for (const entrant of [...line.entrants.keys()]) {
      this.leave(entrant);
      entrant.refuse();
    }
    this.#report(line, now);
  }

  #report({ process }: Line, now: number): void {
    if (now - this.#reportedAt < REPORT_EVERY_MS) return;
    this.#reportedAt = now;
    const { id: replica, appender } = this.#deps;
    const message = `${replica} gets more requests for ${process} than the group can run, and refuses the excess.`;
    appender.report({ severity: 'warning', type: 'overloaded', replica, message });
  }
}

/** A period in which nothing was served says nothing of the group's speed. */
function measureGrowth(line: Line, now: number): void {
  const { since, came, went, periods } = line.growth;
  if (now - since < GROWTH.periodMs) return;
  const hasGrown = came > GROWTH.multiple * went;
  line.growth = { since: now, came: 0, went: 0, periods: hasGrown ? periods + Number(went > 0) : 0 };
}

function shortLengthOf({ admitted }: Line): number {
  return Math.max(SHORT_LINE.requests, admitted.within(SHORT_LINE.workMs));
}
