import type { Destination, Pace } from '../../coordinator/breakers.js';
import type { PlacedCall } from '../../coordinator/calls.js';

/** A partner that is full and has ended no call for this long may itself be waiting for one of the calls here. */
const STANDSTILL_MS = 1000;
/** A timer that fires late is made up for, up to this. */
const RATE_SLACK_MS = 20;

/** What decides which line a call stands in. */
export interface Kind {
  /** The service and operation of the request that its instance has yet to answer. Empty when there is none. */
  caller: string;
  isImpatient: boolean;
}

interface Line extends Kind {
  /** By key, in the order of their coming. */
  waiting: Map<string, PlacedCall>;
  inFlight: number;
}

/**
 * The calls to one destination that are due or in flight.
 *
 * A partner may call the group before it answers, and wait for a process that calls it again. If that second call stood
 * behind the first ones, neither could end. So calls stand in lines, by who waits for their instances. The line with the
 * fewest in flight goes first, and at a standstill a line with none may send one call beyond the limit.
 */
export class CallQueue {
  /** Absent for the calls that stay in the group. */
  readonly destination: Destination | undefined;
  readonly partner: string;
  /** Calls whose partner is to be asked whether they happened, and that this replica is not asking about. */
  readonly unverified = new Map<string, PlacedCall>();
  /** The line that was served longest ago comes first. */
  readonly #lines = new Map<string, Line>();
  readonly #waiting = new Map<string, Line>();
  /** Oldest first. */
  readonly #flights = new Map<string, { line: Line; since: number }>();
  /** Nothing waits for a one-way call, so an instance's later calls stay in its line and do not overtake it. */
  readonly #oneWays = new Map<number, { caller: string; count: number }>();
  #movedAt = -Infinity;
  #nextStartAt = -Infinity;

  constructor(partner: string, destination: Destination | undefined) {
    this.partner = partner;
    this.destination = destination;
  }

  get inFlight(): number {
    return this.#flights.size;
  }

  get hasWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** Whether a new queue would behave the same. */
  isIdle(now: number): boolean {
    return this.#waiting.size + this.#flights.size + this.unverified.size === 0 && now >= this.#nextStartAt;
  }

  isWaiting(key: string): boolean {
    return this.#waiting.has(key);
  }

  isInFlight(key: string): boolean {
    return this.#flights.has(key);
  }

  allWaiting(): PlacedCall[] {
    return [...this.#waiting].flatMap(([key, line]) => line.waiting.get(key) ?? []);
  }

  add(key: string, placed: PlacedCall, kind: Kind): void {
    const { instance, call } = placed;
    const earlier = this.#oneWays.get(instance.number);
    const line = this.#lineFor({ ...kind, caller: earlier?.caller ?? kind.caller });
    if (call.oneWay) this.#oneWays.set(instance.number, { caller: line.caller, count: (earlier?.count ?? 0) + 1 });
    line.waiting.set(key, placed);
    this.#waiting.set(key, line);
  }

  /** Counts a call as in flight: one that waited here, or else one of this kind. */
  takeOff(key: string, kind: () => Kind, now: number): void {
    const line = this.#waiting.get(key) ?? this.#lineFor(kind());
    this.#stopWaiting(key);
    line.inFlight += 1;
    this.#flights.set(key, { line, since: now });
    this.#movedAt = now;
    this.#lines.delete(nameOf(line));
    this.#lines.set(nameOf(line), line);
  }

  remove(key: string, now: number): void {
    const flight = this.#flights.get(key);
    const line = flight?.line ?? this.#waiting.get(key);
    this.unverified.delete(key);
    this.#stopWaiting(key);
    if (flight) {
      this.#flights.delete(key);
      flight.line.inFlight -= 1;
      this.#movedAt = now;
    }
    if (line?.inFlight === 0 && line.waiting.size === 0) this.#lines.delete(nameOf(line));
  }

  /** Frees the places of the calls that have been in flight since before that time. */
  forgetFlightsBefore(time: number, now: number): void {
    for (const [key, { since }] of this.#flights) {
      if (since >= time) return;
      this.remove(key, now);
    }
  }

  /** The call that the limit lets go next, of those at the head of a line that `mayGo`. */
  next(limit: number, now: number, mayGo: (placed: PlacedCall, kind: Kind) => boolean): PlacedCall | undefined {
    const isFull = this.#flights.size >= limit;
    if (isFull && now - this.#movedAt < STANDSTILL_MS) return undefined;
    let best: { line: Line; placed: PlacedCall } | undefined;
    for (const line of this.#lines.values()) {
      if (isFull && (line.inFlight > 0 || line.caller === '')) continue;
      const [placed] = line.waiting.values();
      if (placed && line.inFlight < (best?.line.inFlight ?? Infinity) && mayGo(placed, line)) best = { line, placed };
    }
    return best?.placed;
  }

  /** A probe is in flight, or a call from before the breaker opened. */
  get hasPatientFlight(): boolean {
    return [...this.#lines.values()].some(({ isImpatient, inFlight }) => !isImpatient && inFlight > 0);
  }

  /** How long until the rate lets another call start. */
  delayMs({ maxCallsPerSecond }: Pace, now: number): number {
    if (maxCallsPerSecond === undefined) return 0;
    // The last start may have been under a lower rate.
    this.#nextStartAt = Math.min(this.#nextStartAt, now + 1000 / maxCallsPerSecond);
    return Math.max(0, this.#nextStartAt - now);
  }

  countStart({ maxCallsPerSecond }: Pace, now: number): void {
    if (maxCallsPerSecond === undefined) return;
    const isOnTime = now - this.#nextStartAt <= RATE_SLACK_MS;
    this.#nextStartAt = (isOnTime ? this.#nextStartAt : now) + 1000 / maxCallsPerSecond;
  }

  #lineFor(kind: Kind): Line {
    const line = this.#lines.get(nameOf(kind)) ?? { ...kind, waiting: new Map<string, PlacedCall>(), inFlight: 0 };
    this.#lines.set(nameOf(kind), line);
    return line;
  }

  #stopWaiting(key: string): void {
    const line = this.#waiting.get(key);
    const placed = line?.waiting.get(key);
    if (!line || !placed) return;
    line.waiting.delete(key);
    this.#waiting.delete(key);
    const oneWays = placed.call.oneWay ? this.#oneWays.get(placed.instance.number) : undefined;
    if (oneWays && --oneWays.count === 0) this.#oneWays.delete(placed.instance.number);
  }
}

function nameOf({ caller, isImpatient }: Kind): string {
  return `${isImpatient} ${caller}`;
}
