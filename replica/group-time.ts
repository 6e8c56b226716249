import type { Clock } from './ports/clock.js';
import { RecentPeak } from './recent-peak.js';

/** A clock that is further than this from the group's is not believed. */
export const CLOCK_TOLERANCE_MS = 2000;
/** A delay can only make a heartbeat look older, so a peer's clock is read from the promptest one of this stretch. */
const MEMORY_MS = 30_000;
/** The first release sends only its wall time, in which a step back looks like a delay. It is believed after this long. */
const SETBACK_PATIENCE_MS = 5000;

/** What a heartbeat says of its sender's clocks. */
interface Reading {
  incarnation: string;
  wallTime: number;
  uptimeMs?: number;
}

interface PeerClock {
  startId: string;
  /** How far its uptime is ahead of this replica's. */
  lead: RecentPeak;
  /** What its wall clock showed when this replica's `elapsed` was 0. */
  origin: number;
}

/**
 * The wall time that this replica writes to the log. The log's time never goes back, so one clock that jumps ahead
 * would fire every timer and expire every reply. Clocks are therefore outvoted like engines.
 */
export class GroupTime {
  readonly #clock: Clock;
  readonly #peers = new Map<string, PeerClock>();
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

  heard(peer: string, { incarnation: startId, wallTime, uptimeMs }: Reading): void {
    const [known, elapsed] = [this.#peers.get(peer), this.#clock.elapsed()];
    const memoryMs = uptimeMs === undefined ? SETBACK_PATIENCE_MS : MEMORY_MS;
    const lead = known?.startId === startId ? known.lead : new RecentPeak(memoryMs);
    const sentAt = uptimeMs ?? wallTime;
    lead.add(sentAt - elapsed, elapsed);
    this.#peers.set(peer, { startId, lead, origin: wallTime - sentAt + lead.at(elapsed) });
  }

  /** Takes the latest time that `majority` of these replicas have reached, or the earliest if they are fewer. */
  agree(self: string, witnesses: string[], majority: number): void {
    const own = this.#clock.now() - this.#clock.elapsed();
    const origins = witnesses.flatMap((id) => (id === self ? own : (this.#peers.get(id)?.origin ?? [])));
    this.#agreedOrigin = origins.sort((a, b) => a - b)[Math.max(0, origins.length - majority)];
  }
}
