import type { EventFields } from '../../coordinator/model.js';
import type { Clock } from '../ports/clock.js';
import type { Backlog } from './backlog.js';
import { Line, type Entrant } from './line.js';

/** When the group has stood still, as in a takeover, what piled up is given time to drain. */
const STANDSTILL = { afterMs: 400, graceMs: 5000 };
/** Requests for open instances may take the backlog to this multiple of its limit, which puts them before new ones. */
const MULTIPLE_FOR_OPEN = 2;
const REPORT_EVERY_MS = 600_000;

/** Whether a request would start an instance, or is for an open one. */
export type Purpose = 'new' | 'open';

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
  /** By process. */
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

  /** Refuses a request that has one of these purposes, if it would be refused for each. */
  turnsAway(process: string, purposes: Purpose[]): boolean {
    const lines = purposes.flatMap((purpose) => this.#lines[purpose].get(process) ?? []);
    const [first] = lines;
    if (!first || lines.length < purposes.length || !lines.every((line) => this.#isFull(line))) return false;
    this.#noteRefusal(first);
    return true;
  }

  join(entrant: Entrant, process: string, purpose: Purpose): void {
    const now = this.#deps.clock.elapsed();
    const line = this.#lines[purpose].get(process) ?? new Line(process, now);
    this.#lines[purpose].set(process, line);
    if (this.#isFull(line)) {
      this.#noteRefusal(line);
      return entrant.refuse();
    }
    if (this.size === 0) this.#movedAt = now;
    line.add(entrant, now);
    this.#lineOf.set(entrant, line);
    this.serve();
  }

  leave(entrant: Entrant): void {
    this.#lineOf.get(entrant)?.delete(entrant);
    this.#lineOf.delete(entrant);
  }

  /** A request was refused because the gateway holds all that it may. A line that holds most of those is the cause. */
  overflowed(requestsHeld: number): void {
    const line = [...this.#lines.new.values(), ...this.#lines.open.values()].find(
      ({ size }) => 2 * size > requestsHeld,
    );
    if (line) this.#noteRefusal(line);
  }

  /** Admits requests for as long as the backlog has room for any. */
  serve(): void {
    for (let line; this.size > 0 && (line = this.#nextLine('open') ?? this.#nextLine('new'));) {
      const [entrant] = line.entrants;
      if (!entrant) return;
      this.leave(entrant);
      this.#movedAt = this.#deps.clock.elapsed();
      line.served(this.#movedAt);
      entrant.admit();
    }
  }

  tick(hasQuorum: boolean): void {
    const now = this.#deps.clock.elapsed();
    if (!hasQuorum || this.#standsStill(now)) this.#lenientUntil = now + STANDSTILL.graceMs;
    for (const lines of Object.values(this.#lines)) {
      for (const [process, line] of lines) {
        line.tick(now);
        if (line.isUnused(now)) lines.delete(process);
      }
    }
    this.serve();
  }

  /** That of the process with the least work under way. */
  #nextLine(purpose: Purpose): Line | undefined {
    const { backlog } = this.#deps;
    let next: Line | undefined;
    for (const [process, line] of this.#lines[purpose]) {
      if (line.size === 0 || !backlog.hasRoomFor(process, purpose === 'open' ? MULTIPLE_FOR_OPEN : 1)) continue;
      if (!next || backlog.countOf(process) < backlog.countOf(next.process)) next = line;
    }
    return next;
  }

  #standsStill(now: number): boolean {
    return this.size > 0 && now - this.#movedAt >= STANDSTILL.afterMs;
  }

  #isFull(line: Line): boolean {
    const now = this.#deps.clock.elapsed();
    const isSteady = now >= this.#lenientUntil && !this.#standsStill(now);
    return line.isFull(now, { isWarm: this.#deps.backlog.isWarm, isSteady });
  }

  #noteRefusal(line: Line): void {
    const { id: replica, clock, appender } = this.#deps;
    const now = clock.elapsed();
    if (!line.refused(now)) return;
    // Those in line are late already, and serving them would make all who follow as late.
    for (const entrant of [...line.entrants]) {
      this.leave(entrant);
      entrant.refuse();
    }
    if (now - this.#reportedAt < REPORT_EVERY_MS) return;
    this.#reportedAt = now;
    const message = `${replica} gets more requests for ${line.process} than the group can run, and refuses the excess.`;
    appender.report({ severity: 'warning', type: 'overloaded', replica, message });
  }
}
