import { messageOf } from '../../common/errors.js';
import { votersOf } from '../../coordinator/quorum.js';
import type { Appender } from '../log/appender.js';
import type { Liveness } from '../peers/liveness.js';
import type { Condition } from '../peers/messages.js';
import type { Clock } from '../ports/clock.js';
import type { Engine, EngineWatcher } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';
import type { View } from '../view.js';
import type { Installations } from './installations.js';
import type { Suspects } from './suspects.js';
import type { Workload } from './workload.js';

/** A replica stays flagged for this long after its last lost vote. */
const FLAGGED_MS = 10_000;
/** So many lost votes with no clean stretch between them put the blame on the engine, not on one run. */
const LOSSES_BEFORE_RESTART = 3;
const RESTART_INTERVAL_MS = 60_000;
/** A restart command may return long before the engine goes. Until then the others must not count on it. */
const RENEWAL_PATIENCE_MS = 120_000;
/** An engine that is still worn after a restart, because that failed, leaves the turn to the others for this long. */
const RENEWAL_INTERVAL_MS = 600_000;

const CAUSES = { gone: 'is gone', hung: 'no longer answers', restarted: 'has restarted, and is empty' };

interface Deps {
  id: string;
  clock: Clock;
  scheduler: Scheduler;
  view: View;
  engine: Engine;
  appender: Appender;
  liveness: Liveness;
  workload: Workload;
  suspects: Suspects;
}

/**
 * Follows the engine's health, and restarts it when it is hung, outvoted or worn. It does not refill the engine. It only
 * counts up `generation` whenever what the engine holds can no longer be relied on.
 */
export class EngineMonitor implements EngineWatcher {
  readonly #deps: Deps;
  generation = 0;
  /** Absent while the engine is down. */
  installations?: Installations;
  #isRestarting = false;
  #restartedAt = -Infinity;
  #renewingUntil = -Infinity;
  #losses = { count: 0, at: -Infinity };
  #rebuildsSeen?: number;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get condition(): Extract<Condition, 'engineDown' | 'rebuilding' | 'outvoted' | 'sound'> {
    if (!this.installations) return 'engineDown';
    const now = this.#deps.clock.elapsed();
    if (now - this.#losses.at < FLAGGED_MS) return 'outvoted';
    return now < this.#renewingUntil ? 'rebuilding' : 'sound';
  }

  get isWorn(): boolean {
    return this.#deps.engine.isWorn === true && this.#deps.clock.elapsed() - this.#restartedAt >= RENEWAL_INTERVAL_MS;
  }

  renew(): void {
    const { clock, scheduler, liveness } = this.#deps;
    this.#renewingUntil = clock.elapsed() + RENEWAL_PATIENCE_MS;
    scheduler.spawn(this.#restart('Restart it before its heap fills', 'was restarted in its turn, to free its memory'));
    liveness.beat();
  }

  up(): void {
    this.installations = new Map();
    this.generation += 1;
    this.#isRestarting = false;
    this.#renewingUntil = -Infinity;
  }

  down(cause: keyof typeof CAUSES): void {
    const { workload, suspects, scheduler } = this.#deps;
    this.installations = undefined;
    this.generation += 1;
    if (!this.#isRestarting) {
      // The engine failed by itself, so whatever it was working on may be the cause.
      suspects.crashed(workload.instances);
      this.#report('error', 'engineDown', CAUSES[cause]);
    }
    if (cause === 'hung') scheduler.spawn(this.#restart('Kill the engine and start it again'));
  }

  outvoted(): void {
    const { clock, engine, view, liveness, scheduler } = this.#deps;
    const now = clock.elapsed();
    this.#losses = { count: now - this.#losses.at < FLAGGED_MS ? this.#losses.count + 1 : 1, at: now };
    const isToBlame = engine.keepsState || this.#losses.count >= LOSSES_BEFORE_RESTART;
    if (!isToBlame || now - this.#restartedAt < RESTART_INTERVAL_MS) return;
    // When others lose votes too, the fault is in a process, and restarts would only cost the majority.
    const others = votersOf(view.state.group).filter(({ id }) => id !== this.#deps.id);
    if (others.some(({ id }) => liveness.of(id)?.condition !== 'sound')) return;
    scheduler.spawn(this.#restart('Check its units and settings, then restart it'));
  }

  /** Carries out a rebuild that an operator asked for. Those from before this sidecar started are done by starting. */
  followMember(): void {
    const { view, id, scheduler } = this.#deps;
    const rebuilds = view.state.member(id)?.rebuilds;
    const isAsked = rebuilds !== undefined && this.#rebuildsSeen !== undefined && rebuilds > this.#rebuildsSeen;
    this.#rebuildsSeen = rebuilds;
    if (isAsked) scheduler.spawn(this.#restart());
  }

  async #restart(advice?: string, news = 'was restarted, to be rebuilt'): Promise<void> {
    this.#restartedAt = this.#deps.clock.elapsed();
    this.#isRestarting = true;
    const failure = await this.#deps.engine.restart().then(
      (isDone) => (isDone ? undefined : 'engine.restartCommand is not set'),
      (error: unknown) => messageOf(error),
    );
    if (failure === undefined) return this.#report('warning', 'engineRestarted', news);
    this.#isRestarting = false;
    this.#renewingUntil = -Infinity;
    if (advice) this.#report('critical', 'engineNeedsRestart', `needs a restart, and ${failure}. ${advice}`);
    // Replaying everything on the same engine is the next best thing.
    this.generation += 1;
  }

  #report(severity: 'warning' | 'error' | 'critical', type: string, what: string): void {
    const replica = this.#deps.id;
    this.#deps.appender.report({ severity, type, replica, message: `The engine of ${replica} ${what}.` });
  }
}
