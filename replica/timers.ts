import type { Instance } from '../coordinator/model.js';
import { isBusy } from '../coordinator/state.js';
import type { Appender } from './log/appender.js';
import type { Scheduler } from './scheduler.js';
import type { View } from './view.js';

/** After an outage any number of timers may be due. They are fired as fast as the engines answer, this many at a time. */
const MAX_UNANSWERED = 256;
/** An instance that has not answered its timer by then holds no other back. */
const PATIENCE_MS = 2000;

interface Deps {
  scheduler: Scheduler;
  view: View;
  appender: Appender;
}

/** For the leader. Writes an entry for each instance whose timer is due, earliest first. */
export class Timers {
  readonly #deps: Deps;
  /** The instances whose entries are on their way. */
  readonly #firing = new Set<number>();
  /** The instances that were fired and have given no output since, and when, oldest first. */
  readonly #unanswered = new Map<number, number>();
  #armed?: { dueAt: number; cancel(): void };

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The instance has changed. */
  look(instance: Instance): void {
    if (!instance.stepped) return;
    if (!isBusy(instance) || instance.ended || instance.setAside) this.#unanswered.delete(instance.number);
    this.#arm();
  }

  tick(): void {
    const since = this.#deps.view.logTime() - PATIENCE_MS;
    for (const [number, firedAt] of this.#unanswered) if (firedAt < since) this.#unanswered.delete(number);
    this.#arm();
  }

  /** Keeps one timer set, for the earliest due time. */
  #arm(): void {
    const { view, scheduler } = this.#deps;
    const mayFire = this.#firing.size === 0 && this.#unanswered.size < MAX_UNANSWERED;
    const dueAt = mayFire ? view.state.instances.timers.first?.dueAt : undefined;
    if (this.#armed?.dueAt === dueAt) return;
    this.#armed?.cancel();
    this.#armed = undefined;
    if (dueAt === undefined) return;
    this.#armed = { dueAt, cancel: scheduler.after(Math.max(0, dueAt - view.logTime()), () => this.#fire()) };
  }

  #fire(): void {
    const { view, appender, scheduler } = this.#deps;
    const now = view.logTime();
    this.#armed = undefined;
    for (const { instance } of view.state.instances.timers.due(now, MAX_UNANSWERED - this.#unanswered.size)) {
      this.#firing.add(instance);
      this.#unanswered.set(instance, now);
      const appended = appender.append({ kind: 'timer', instance }, { wanted: () => view.isLeader });
      scheduler.spawn(appended.then(() => scheduler.guard(() => this.#fired(instance))));
    }
    this.#arm();
  }

  #fired(instance: number): void {
    this.#firing.delete(instance);
    this.#arm();
  }
}
