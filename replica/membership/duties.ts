import type { Entry } from '../../coordinator/entries.js';
import { nextTimerOf } from '../../coordinator/fold/routing.js';
import type { Instance, OpenRequest } from '../../coordinator/model.js';
import { isVoter, thresholdOf } from '../../coordinator/quorum.js';
import { isBusy } from '../../coordinator/state.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';
import type { Liveness } from './liveness.js';

/** A slow engine delays a unit's activation by at most this. */
const STRAGGLER_MS = 60_000;

/** What only the leader writes, besides outputs and attempts: due timers, expiries, activations and news of members. */
export class Duties {
  private readonly timers = new Map<number, { dueAt: number; cancel: () => void }>();
  private readonly writing = new Set<string>();
  private readonly reportedDown = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly liveness: Liveness,
  ) {}

  /** The leader or the whole state may have changed. */
  reset(): void {
    for (const { cancel } of this.timers.values()) cancel();
    this.timers.clear();
    if (!this.context.isLeader) return this.reportedDown.clear();
    for (const instance of this.context.state.instances.values()) this.look(instance);
  }

  look(instance: Instance): void {
    if (!instance.stepped || !this.context.isLeader) return;
    const { number } = instance;
    const dueAt = isBusy(instance) || instance.setAside ? undefined : nextTimerOf(instance)?.dueAt;
    const armed = this.timers.get(number);
    if (armed?.dueAt === dueAt) return;
    armed?.cancel();
    this.timers.delete(number);
    if (dueAt === undefined) return;
    const cancel = this.context.after(Math.max(0, dueAt - this.context.logTime()), () => this.fire(number, dueAt));
    this.timers.set(number, { dueAt, cancel });
  }

  tick(): void {
    if (!this.context.isLeader) return;
    this.activateInstalled();
    this.reportAbsences();
    this.expireSequences();
    for (const request of this.context.state.queued) {
      if (this.context.logTime() < this.expiryOf(request)) continue;
      this.write(`expire ${request.id}`, { kind: 'expire', request: request.id, order: request.order });
    }
  }

  /** A staged version becomes active once every engine that can answer has accepted it. */
  activateInstalled(): void {
    const { state, isLeader } = this.context;
    for (const [version, { state: stage, staging, installedOn, deployedAt }] of state.versions) {
      if (stage !== 'staged' || !isLeader) continue;
      const isEnough = installedOn.filter((id) => isVoter(state.group, id)).length >= thresholdOf(state.group);
      const isAll = this.liveness.voting().every((id) => installedOn.includes(id));
      if (isEnough && (isAll || this.context.logTime() - deployedAt > STRAGGLER_MS)) {
        this.write(`activate ${version}`, { kind: 'activate', version, staging });
      }
    }
  }

  private fire(number: number, dueAt: number): void {
    const rearm = () => {
      const instance = this.context.state.instances.get(number);
      if (instance) this.look(instance);
    };
    this.timers.delete(number);
    if (this.context.logTime() < dueAt) rearm();
    else this.write(`timer ${number}`, { kind: 'timer', instance: number }, rearm);
  }

  /** A caller's request waits as long as the caller does. A one-way request was acknowledged, so it waits far longer. */
  private expiryOf({ at, queued, service }: OpenRequest): number {
    const { state } = this.context;
    const { settings } = state.group;
    if (queued?.oneWay || queued?.replyTo) return at + settings.unmatchedRequestMs;
    return at + (state.provider(service)?.service.timeoutMs ?? settings.requestTimeoutMs);
  }

  private expireSequences(): void {
    const { sequences, group } = this.context.state;
    const idleSince = this.context.logTime() - group.settings.retentionMs;
    for (const { id, activeAt } of sequences.values()) {
      if (activeAt < idleSince)
        this.write(`sequence ${id}`, { kind: 'sequence', id, step: { kind: 'expire', activeAt } });
    }
  }

  private reportAbsences(): void {
    for (const { id: replica, addresses } of this.context.state.group.members) {
      const absence = addresses && this.liveness.absenceOf(replica);
      if (absence && !this.reportedDown.has(replica)) {
        this.reportedDown.add(replica);
        const message = `${replica} ${absence === 'gone' ? 'has gone' : 'is silent'}.`;
        this.appender.report({ severity: 'error', type: 'replicaDown', replica, message });
      } else if (this.liveness.of(replica) && this.reportedDown.delete(replica)) {
        this.appender.report({ severity: 'info', type: 'replicaBack', replica, message: `${replica} is back.` });
      }
    }
  }

  private write(name: string, entry: Entry, then?: () => void): void {
    if (this.writing.has(name)) return;
    this.writing.add(name);
    const appended = this.appender.append(entry, { wanted: () => this.context.isLeader });
    this.context.spawn(appended.then(() => this.writing.delete(name)).then(then));
  }
}
