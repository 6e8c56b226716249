import { votersOf } from '../../coordinator/quorum.js';
import type { Context } from '../context.js';
import type { Condition, Heartbeat } from './peer-messages.js';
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

/** Who is there, and how they are. This is one replica's opinion, and no part of the agreed state. */
export class Liveness {
  private readonly contacts = new Map<string, Contact>();
  private lastBeatAt: number;
  /** Silence counts from here at the earliest: a replica that was not running itself cannot blame others. */
  private listeningSince: number;

  constructor(
    private readonly context: Context,
    private readonly peers: Peers,
    private readonly ownHeartbeat: () => Heartbeat,
  ) {
    this.lastBeatAt = this.listeningSince = context.clock.elapsed();
  }

  beat(): void {
    this.notePause();
    this.lastBeatAt = this.context.clock.elapsed();
    this.peers.broadcast(this.ownHeartbeat());
  }

  greet(peer: string): void {
    this.peers.send([peer], this.ownHeartbeat());
  }

  /** Returns whether the peer says something new about who is fit for what. */
  heard(peer: string, heartbeat: Heartbeat): boolean {
    const before = this.contacts.get(peer);
    this.context.time.heard(peer, heartbeat.wallTime);
    this.contacts.set(peer, { heartbeat, heardAt: this.context.clock.elapsed(), isUnlinked: false });
    const telling = ['incarnation', 'condition', 'mayLead', 'deposes'] as const;
    return !before || before.isUnlinked || telling.some((field) => before.heartbeat[field] !== heartbeat[field]);
  }

  unlinked(peer: string): void {
    const contact = this.contacts.get(peer);
    if (contact) contact.isUnlinked = true;
  }

  /** `gone`: its link broke. `silent`: it may be stopped, cut off or dead. */
  absenceOf(id: string): 'gone' | 'silent' | undefined {
    if (id === this.context.id) return undefined;
    const contact = this.contacts.get(id);
    if (contact?.isUnlinked) return 'gone';
    this.notePause();
    const since = Math.max(contact?.heardAt ?? 0, this.listeningSince);
    return this.context.clock.elapsed() - since > SILENCE_MS ? 'silent' : undefined;
  }

  /** What a replica that is there said last. */
  of(id: string): Heartbeat | undefined {
    if (id === this.context.id) return this.ownHeartbeat();
    const contact = this.contacts.get(id);
    const isFresh = contact && !contact.isUnlinked && this.context.clock.elapsed() - contact.heardAt <= SILENCE_MS;
    return isFresh ? contact.heartbeat : undefined;
  }

  /** What it said last, however long ago. */
  lastOf(id: string): Heartbeat | undefined {
    return id === this.context.id ? this.ownHeartbeat() : this.contacts.get(id)?.heartbeat;
  }

  /** The other replicas that are there, members or not. */
  present(): string[] {
    return [...this.contacts.keys()].filter((id) => this.of(id));
  }

  isVoting(id: string): boolean {
    const condition = this.of(id)?.condition;
    return condition !== undefined && VOTING.includes(condition);
  }

  /** The voters that are there and have an engine. */
  voting(): string[] {
    return votersOf(this.context.state.group).flatMap(({ id }) => (this.isVoting(id) ? id : []));
  }

  private notePause(): void {
    const now = this.context.clock.elapsed();
    if (now - this.lastBeatAt < SILENCE_MS / 2) return;
    this.listeningSince = this.lastBeatAt = now;
  }
}
