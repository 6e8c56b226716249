import type { Clock } from './ports/clock.js';

/** A clock that is further than this from the group's is not believed. */
export const CLOCK_TOLERANCE_MS = 2000;
/**
 * A delayed heartbeat makes its sender's clock look slow, so a step back is believed only once it has lasted this long.
 */
const SETBACK_PATIENCE_MS = 5000;

/** A wall clock, as the time that it showed when `elapsed` was 0. */
interface Origin {
  at: number;
  earlierSince?: number;
}

/**
 * The wall time that this replica writes to the log. The log's time never goes back, so one clock that jumps ahead
 * would fire every timer and expire every reply. Clocks are therefore outvoted like engines.
 */
export class GroupTime {
  readonly #clock: Clock;
  readonly #peers = new Map<string, Origin>();
  #agreedOrigin?: number;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Nothing until enough voters have been heard. */
  now(): number | undefined {
    if (this.#agreedOrigin === undefined) return undefined;
    const [own, agreed] = [this.#clock.now(), Math.round(this.#agreedOrigin + this.#clock.elapsed())];
    return Math.abs(own - agreed) <= CLOCK_TOLERANCE_MS ? own : agreed;
  }

  /** How far this machine's clock is ahead, when it is not believed; otherwise 0. */
  get errorMs(): number {
    const errorMs = this.#clock.now() - (this.now() ?? this.#clock.now());
    return Math.abs(errorMs) > CLOCK_TOLERANCE_MS ? errorMs : 0;
  }

  heard(peer: string, wallTime: number): void {
    const elapsed = this.#clock.elapsed();
    const [known, at] = [this.#peers.get(peer), wallTime - elapsed];
    const isSetBack = known !== undefined && at < known.at - CLOCK_TOLERANCE_MS / 4;
    if (isSetBack && elapsed - (known.earlierSince ??= elapsed) < SETBACK_PATIENCE_MS) return;
    this.#peers.set(peer, { at });
  }

  /** Takes the latest time that `majority` of these replicas have reached, or the earliest if they are fewer. */
  agree(self: string, witnesses: string[], majority: number): void {
    const own = this.#clock.now() - this.#clock.elapsed();
    const origins = witnesses.flatMap((id) => (id === self ? own : (this.#peers.get(id)?.at ?? [])));
    this.#agreedOrigin = origins.sort((a, b) => a - b)[Math.max(0, origins.length - majority)];
  }
}
