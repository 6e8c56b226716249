import { isStandby, votersOf } from '../../coordinator/quorum.js';
import type { GroupTime } from '../group-time.js';
import type { Clock } from '../ports/clock.js';
import { RecentPeak } from '../recent-peak.js';
import type { View } from '../view.js';
import type { Condition, Heartbeat } from './messages.js';
import type { Peers } from './peers.js';

export const HEARTBEAT_MS = 200;
/** A peer that is silent for this long is suspected, and none sooner. A wrong suspicion costs a takeover, and never safety. */
export const SILENCE_MS = 1500;
/** On a starved machine, sidecars stall for a while and go on. One that did so lately is given a multiple of that time. */
const STALLS = { memoryMs: 10_000, multiple: 3, maxSilenceMs: 5000 };

const VOTING: Condition[] = ['sound', 'outvoted', 'rebuilding'];

interface Contact {
  heartbeat: Heartbeat;
  heardAt: number;
  isUnlinked: boolean;
  /** The silences between its messages. */
  gaps: RecentPeak;
}

interface Deps {
  id: string;
  clock: Clock;
  view: View;
  time: GroupTime;
  peers: Peers;
  ownHeartbeat: () => Heartbeat;
}

/** The failure detector: which replicas are heard, and what they say of themselves. It is no part of the agreed state. */
export class Liveness {
  readonly #deps: Deps;
  readonly #contacts = new Map<string, Contact>();
  /** The times between this replica's own ticks. */
  readonly #ownGaps = new RecentPeak(STALLS.memoryMs);
  #lastBeatAt: number;
  #lastTickAt: number;
  /** Silence counts from here at the earliest: a replica that was itself paused cannot have heard its peers. */
  #listeningSince: number;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#lastBeatAt = this.#lastTickAt = this.#listeningSince = this.#deps.clock.elapsed();
  }

  /** Every `HEARTBEAT_MS`, unless this replica is stalled. */
  tick(): void {
    this.#notePause();
    const now = this.#deps.clock.elapsed();
    this.#ownGaps.add(now - this.#lastTickAt, now);
    this.#lastTickAt = now;
    this.beat();
  }

  /** Called between pieces of work, since a tick waits for all the work that came before it. */
  beatIfLate(): void {
    if (this.#deps.clock.elapsed() - this.#lastBeatAt > 1.5 * HEARTBEAT_MS) this.beat();
  }

  beat(): void {
    const { clock, peers, ownHeartbeat } = this.#deps;
    this.#lastBeatAt = clock.elapsed();
    peers.broadcast(ownHeartbeat());
  }

  greet(peer: string): void {
    this.#deps.peers.send([peer], this.#deps.ownHeartbeat());
  }

  /** Any message shows that its sender lives, so a heartbeat that waits behind other messages is not missed. */
  heardFrom(peer: string): void {
    const contact = this.#contacts.get(peer);
    if (!contact || contact.isUnlinked) return;
    const now = this.#deps.clock.elapsed();
    const gapMs = now - contact.heardAt;
    // A silence that was long enough to be suspected was an outage. It must not slow the next takeover.
    if (gapMs > HEARTBEAT_MS && gapMs <= this.#patienceMs(contact, now)) contact.gaps.add(gapMs, now);
    contact.heardAt = now;
  }

  /** Returns whether the heartbeat changes who may lead, call or vote. */
  heard(peer: string, heartbeat: Heartbeat): boolean {
    const before = this.#contacts.get(peer);
    this.#deps.time.heard(peer, heartbeat);
    const gaps = before?.gaps ?? new RecentPeak(STALLS.memoryMs);
    this.#contacts.set(peer, { heartbeat, heardAt: this.#deps.clock.elapsed(), isUnlinked: false, gaps });
    const decisive = ['incarnation', 'condition', 'mayLead', 'deposes'] as const;
    return !before || before.isUnlinked || decisive.some((field) => before.heartbeat[field] !== heartbeat[field]);
  }

  unlinked(peer: string): void {
    const contact = this.#contacts.get(peer);
    if (contact) contact.isUnlinked = true;
  }

  /** `gone`: its link broke. `silent`: it may be stopped, cut off or dead. */
  absenceOf(id: string): 'gone' | 'silent' | undefined {
    if (id === this.#deps.id) return undefined;
    const contact = this.#contacts.get(id);
    if (contact?.isUnlinked) return 'gone';
    this.#notePause();
    const since = Math.max(contact?.heardAt ?? 0, this.#listeningSince);
    const now = this.#deps.clock.elapsed();
    return now - since > this.#patienceMs(contact, now) ? 'silent' : undefined;
  }

  /** The latest heartbeat of a replica that is still heard. */
  of(id: string): Heartbeat | undefined {
    const { ownHeartbeat, clock } = this.#deps;
    if (id === this.#deps.id) return ownHeartbeat();
    const contact = this.#contacts.get(id);
    const now = clock.elapsed();
    const isFresh = contact && !contact.isUnlinked && now - contact.heardAt <= this.#patienceMs(contact, now);
    return isFresh ? contact.heartbeat : undefined;
  }

  /** The latest heartbeat, however old. */
  lastOf(id: string): Heartbeat | undefined {
    return id === this.#deps.id ? this.#deps.ownHeartbeat() : this.#contacts.get(id)?.heartbeat;
  }

  /** The other replicas that are heard, members or not. Standbys come last, since they are far away. */
  present(): string[] {
    const rank = (id: string) => Number(isStandby(this.#deps.view.state.group, id));
    return [...this.#contacts.keys()].filter((id) => this.of(id)).sort((a, b) => rank(a) - rank(b));
  }

  isVoting(id: string): boolean {
    const condition = this.of(id)?.condition;
    return condition !== undefined && VOTING.includes(condition);
  }

  /** The voters that are heard and have an engine. */
  voting(): string[] {
    return votersOf(this.#deps.view.state.group).flatMap(({ id }) => (this.isVoting(id) ? id : []));
  }

  #patienceMs(contact: Contact | undefined, now: number): number {
    const stallMs = Math.max(this.#ownGaps.at(now), contact?.gaps.at(now) ?? 0);
    return Math.min(STALLS.maxSilenceMs, Math.max(SILENCE_MS, STALLS.multiple * stallMs));
  }

  #notePause(): void {
    const now = this.#deps.clock.elapsed();
    const gapMs = now - this.#lastTickAt;
    if (gapMs < SILENCE_MS / 2) return;
    if (gapMs <= this.#patienceMs(undefined, now)) this.#ownGaps.add(gapMs, now);
    this.#listeningSince = this.#lastTickAt = now;
  }
}
