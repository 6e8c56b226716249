import { isStandby, votersOf } from '../../coordinator/quorum.js';
import type { GroupTime } from '../group-time.js';
import type { Clock } from '../ports/clock.js';
import type { View } from '../view.js';
import type { Condition, Heartbeat } from './messages.js';
import type { Peers } from './peers.js';

export const HEARTBEAT_MS = 200;
/** A peer that is silent for this long is suspected. A wrong suspicion costs a takeover, and never safety. */
export const SILENCE_MS = 1500;

const VOTING: Condition[] = ['sound', 'outvoted', 'rebuilding'];

interface Contact {
  heartbeat: Heartbeat;
  heardAt: number;
  isUnlinked: boolean;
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
  #lastBeatAt: number;
  /** Silence counts from here at the earliest: a replica that was itself paused cannot have heard its peers. */
  #listeningSince: number;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#lastBeatAt = this.#listeningSince = this.#deps.clock.elapsed();
  }

  beat(): void {
    const { clock, peers, ownHeartbeat } = this.#deps;
    this.#notePause();
    this.#lastBeatAt = clock.elapsed();
    peers.broadcast(ownHeartbeat());
  }

  greet(peer: string): void {
    this.#deps.peers.send([peer], this.#deps.ownHeartbeat());
  }

  /** Returns whether the heartbeat changes who may lead, call or vote. */
  heard(peer: string, heartbeat: Heartbeat): boolean {
    const before = this.#contacts.get(peer);
    this.#deps.time.heard(peer, heartbeat.wallTime);
    this.#contacts.set(peer, { heartbeat, heardAt: this.#deps.clock.elapsed(), isUnlinked: false });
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
    return this.#deps.clock.elapsed() - since > SILENCE_MS ? 'silent' : undefined;
  }

  /** The latest heartbeat of a replica that is still heard. */
  of(id: string): Heartbeat | undefined {
    const { ownHeartbeat, clock } = this.#deps;
    if (id === this.#deps.id) return ownHeartbeat();
    const contact = this.#contacts.get(id);
    const isFresh = contact && !contact.isUnlinked && clock.elapsed() - contact.heardAt <= SILENCE_MS;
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

  #notePause(): void {
    const now = this.#deps.clock.elapsed();
    if (now - this.#lastBeatAt < SILENCE_MS / 2) return;
    this.#listeningSince = this.#lastBeatAt = now;
  }
}
