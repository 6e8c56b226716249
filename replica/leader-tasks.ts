import type { Entry } from '../coordinator/entries.js';
import { nextTimerOf } from '../coordinator/fold/routing.js';
import type { Instance, OpenRequest } from '../coordinator/model.js';
import type { Store } from '../coordinator/ports.js';
import { isVoter, thresholdOf } from '../coordinator/quorum.js';
import { isBusy } from '../coordinator/state.js';
import type { Appender } from './log/appender.js';
import type { Checkpoints } from './log/checkpoints.js';
import { isExpiryOverdue, PASSING_OF_TIME } from './log/expiry.js';
import type { Liveness } from './peers/liveness.js';
import type { Scheduler } from './scheduler.js';
import type { View } from './view.js';

/** A slow engine delays a unit's activation by at most this. */
const STRAGGLER_MS = 60_000;

interface Deps {
  scheduler: Scheduler;
  view: View;
  store: Store;
  appender: Appender;
  liveness: Liveness;
  checkpoints: Checkpoints;
}

/**
 * What only the leader does, besides logging outputs and attempts: it fires timers, expires requests, activates units,
 * reports absent members and cuts the log. It exists while this replica leads, and has a scheduler of its own.
 */
export class LeaderTasks {
  readonly #deps: Deps;
  readonly #timers = new Map<number, { dueAt: number; cancel: () => void }>();
  readonly #writing = new Set<string>();
  readonly #reportedDown = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
    for (const instance of deps.view.state.instances.values()) this.look(instance);
  }

  dispose(): void {
    this.#deps.scheduler.halt();
  }

  /** Keeps one timer set for the instance's next due time. */
  look(instance: Instance): void {
    if (!instance.stepped) return;
    const { number } = instance;
    const dueAt = isBusy(instance) || instance.setAside ? undefined : nextTimerOf(instance)?.dueAt;
    const armed = this.#timers.get(number);
    if (armed?.dueAt === dueAt) return;
    armed?.cancel();
    this.#timers.delete(number);
    if (dueAt === undefined) return;
    const cancel = this.#deps.scheduler.after(Math.max(0, dueAt - this.#deps.view.logTime()), () =>
      this.#fire(number, dueAt),
    );
    this.#timers.set(number, { dueAt, cancel });
  }

  tick(): void {
    const { view, checkpoints } = this.#deps;
    this.activateInstalled();
    this.#reportAbsences();
    this.#expireSequences();
    for (const request of view.state.queued) {
      if (view.logTime() < this.#expiryOf(request)) continue;
      this.#write(`expire ${request.id}`, { kind: 'expire', request: request.id, order: request.order });
    }
    if (isExpiryOverdue(view, this.#deps.store)) this.#write('time', PASSING_OF_TIME);
    checkpoints.truncate();
  }

  /** A staged version becomes active once every engine that can answer has accepted it. */
  activateInstalled(): void {
    const { view, liveness } = this.#deps;
    const { state } = view;
    for (const [version, { state: stage, staging, installedOn, deployedAt }] of state.versions) {
      if (stage !== 'staged') continue;
      const isEnough = installedOn.filter((id) => isVoter(state.group, id)).length >= thresholdOf(state.group);
      const isAll = liveness.voting().every((id) => installedOn.includes(id));
      if (isEnough && (isAll || view.logTime() - deployedAt > STRAGGLER_MS)) {
        this.#write(`activate ${version}`, { kind: 'activate', version, staging });
      }
    }
  }

  #fire(number: number, dueAt: number): void {
    const rearm = () => {
      const instance = this.#deps.view.state.instances.get(number);
      if (instance) this.look(instance);
    };
    this.#timers.delete(number);
    if (this.#deps.view.logTime() < dueAt) rearm();
    else this.#write(`timer ${number}`, { kind: 'timer', instance: number }, rearm);
  }

  /** A request waits for an instance as long as its caller does. One that was acknowledged already waits far longer. */
  #expiryOf({ at, queued, service }: OpenRequest): number {
    const { state } = this.#deps.view;
    const { settings } = state.group;
    if (queued?.oneWay || queued?.replyTo) return at + settings.unmatchedRequestMs;
    return at + (state.provider(service)?.service.timeoutMs ?? settings.requestTimeoutMs);
  }

  #expireSequences(): void {
    const { sequences, group } = this.#deps.view.state;
    const idleSince = this.#deps.view.logTime() - group.settings.retentionMs;
    for (const { id, activeAt } of sequences.values()) {
      if (activeAt < idleSince)
        this.#write(`sequence ${id}`, { kind: 'sequence', id, step: { kind: 'expire', activeAt } });
    }
  }

  #reportAbsences(): void {
    const { view, liveness, appender } = this.#deps;
    for (const { id: replica, addresses } of view.state.group.members) {
      const absence = addresses && liveness.absenceOf(replica);
      if (absence && !this.#reportedDown.has(replica)) {
        this.#reportedDown.add(replica);
        const message = `${replica} ${absence === 'gone' ? 'has gone' : 'is silent'}.`;
        appender.report({ severity: 'error', type: 'replicaDown', replica, message });
      } else if (liveness.of(replica) && this.#reportedDown.delete(replica)) {
        appender.report({ severity: 'info', type: 'replicaBack', replica, message: `${replica} is back.` });
      }
    }
  }

  /** Does nothing while an entry of the same name is on its way. */
  #write(name: string, entry: Entry, then?: () => void): void {
    const { appender, view, scheduler } = this.#deps;
    if (this.#writing.has(name)) return;
    this.#writing.add(name);
    const appended = appender.append(entry, { wanted: () => view.isLeader });
    scheduler.spawn(appended.then(() => this.#writing.delete(name)).then(() => then && scheduler.guard(then)));
  }
}
