import type { Entry } from '../coordinator/entries.js';
import { expiryOf } from '../coordinator/fold/requests.js';
import { nextTidyOf } from '../coordinator/fold/tidy.js';
import type { Instance } from '../coordinator/model.js';
import type { Store } from '../coordinator/ports.js';
import { isVoter, thresholdOf } from '../coordinator/quorum.js';
import type { Appender } from './log/appender.js';
import type { Checkpoints } from './log/checkpoints.js';
import { isExpiryOverdue, PASSING_OF_TIME } from './log/expiry.js';
import type { Liveness } from './peers/liveness.js';
import type { Scheduler } from './scheduler.js';
import { Timers } from './timers.js';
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
 * reports absent members, has the stores tidied and cuts the log. It exists while this replica leads, and has a scheduler of its own.
 */
export class LeaderTasks {
  readonly #deps: Deps;
  readonly #timers: Timers;
  readonly #writing = new Set<string>();
  readonly #reportedDown = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#timers = new Timers(deps);
    this.#timers.tick();
  }

  dispose(): void {
    this.#deps.scheduler.halt();
  }

  /** The instance has changed. */
  look(instance: Instance): void {
    this.#timers.look(instance);
  }

  tick(): void {
    const { view, checkpoints } = this.#deps;
    this.#timers.tick();
    this.activateInstalled();
    this.#reportAbsences();
    this.#expireSequences();
    for (const request of view.state.queued) {
      if (view.logTime() < expiryOf(view.state, request)) continue;
      const { id, order, renewedAt } = request;
      this.#write(`expire ${id}`, {
        kind: 'expire',
        request: id,
        order,
        ...(renewedAt !== undefined && { renewedAt }),
      });
    }
    if (isExpiryOverdue(view, this.#deps.store)) this.#write('time', PASSING_OF_TIME);
    const tidy = nextTidyOf(view.state);
    if (tidy) this.#write('tidy', tidy);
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
  #write(name: string, entry: Entry): void {
    const { appender, view, scheduler } = this.#deps;
    if (this.#writing.has(name)) return;
    this.#writing.add(name);
    const appended = appender.append(entry, { wanted: () => view.isLeader });
    scheduler.spawn(appended.then(() => this.#writing.delete(name)));
  }
}
