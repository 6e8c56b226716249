import { messageOf } from '../../common/errors.js';
import type { Instance } from '../../coordinator/model.js';
import { votersOf } from '../../coordinator/quorum.js';
import type { Engine, EngineWatcher } from '../ports/engine.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';
import type { Installer } from './installer.js';
import type { Liveness } from '../membership/liveness.js';
import type { Condition } from '../membership/peer-messages.js';
import type { Runs } from './runs.js';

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

/** Follows the engine's health, and has it rebuilt when it is empty, hung, outvoted or worn. */
export class EngineKeeper implements EngineWatcher {
  private isUp = false;
  private isRestarting = false;
  private restartedAt = -Infinity;
  private renewingUntil = -Infinity;
  private losses = { count: 0, at: -Infinity };
  private rebuildsSeen?: number;

  constructor(
    private readonly context: Context,
    private readonly engine: Engine,
    private readonly installer: Installer,
    private readonly runs: Runs,
    private readonly appender: Appender,
    private readonly liveness: Liveness,
    /** Brings units and instances back, as soon as the state is current. */
    private readonly refill: () => void,
  ) {}

  get condition(): Extract<Condition, 'engineDown' | 'rebuilding' | 'outvoted' | 'sound'> {
    if (!this.isUp) return 'engineDown';
    const now = this.context.clock.elapsed();
    if (now - this.losses.at < FLAGGED_MS) return 'outvoted';
    return this.installer.pending > 0 || this.runs.isRebuilding || now < this.renewingUntil ? 'rebuilding' : 'sound';
  }

  get isWorn(): boolean {
    return this.engine.isWorn === true && this.context.clock.elapsed() - this.restartedAt >= RENEWAL_INTERVAL_MS;
  }

  renew(): void {
    this.renewingUntil = this.context.clock.elapsed() + RENEWAL_PATIENCE_MS;
    this.context.spawn(
      this.restart('Restart it before its heap fills', 'was restarted in its turn, to free its memory'),
    );
    this.liveness.beat();
  }

  up(): void {
    this.context.guard(() => {
      this.isUp = true;
      this.isRestarting = false;
      this.renewingUntil = -Infinity;
      this.installer.engineChanged(true);
      this.runs.engineUp();
      this.refill();
      this.liveness.beat();
    });
  }

  down(cause: keyof typeof CAUSES): void {
    this.context.guard(() => {
      this.isUp = false;
      this.installer.engineChanged(false);
      this.runs.engineDown(!this.isRestarting);
      this.liveness.beat();
      if (!this.isRestarting) this.report('error', 'engineDown', CAUSES[cause]);
      if (cause === 'hung') this.context.spawn(this.restart('Kill the engine and start it again'));
    });
  }

  outvoted(instance: Instance): void {
    const now = this.context.clock.elapsed();
    this.losses = { count: now - this.losses.at < FLAGGED_MS ? this.losses.count + 1 : 1, at: now };
    this.runs.diverged(instance);
    const isToBlame = this.engine.keepsState || this.losses.count >= LOSSES_BEFORE_RESTART;
    if (!isToBlame || now - this.restartedAt < RESTART_INTERVAL_MS) return;
    // When others lose votes too, the fault is in a process, and restarts would only cost the majority.
    const others = votersOf(this.context.state.group).filter(({ id }) => id !== this.context.id);
    if (others.some(({ id }) => this.liveness.of(id)?.condition !== 'sound')) return;
    this.context.spawn(this.restart('Check its units and settings, then restart it'));
  }

  /** Carries out a rebuild that an operator asked for. Those from before this sidecar started are done by starting. */
  followMember(): void {
    const rebuilds = this.context.state.member(this.context.id)?.rebuilds;
    const isAsked = rebuilds !== undefined && this.rebuildsSeen !== undefined && rebuilds > this.rebuildsSeen;
    this.rebuildsSeen = rebuilds;
    if (isAsked) this.context.spawn(this.restart());
  }

  private async restart(advice?: string, news = 'was restarted, to be rebuilt'): Promise<void> {
    this.restartedAt = this.context.clock.elapsed();
    this.isRestarting = true;
    const failure = await this.engine.restart().then(
      (isDone) => (isDone ? undefined : 'engine.restartCommand is not set'),
      (error: unknown) => messageOf(error),
    );
    if (failure === undefined) return this.report('warning', 'engineRestarted', news);
    this.isRestarting = false;
    this.renewingUntil = -Infinity;
    if (advice) this.report('critical', 'engineNeedsRestart', `needs a restart, and ${failure}. ${advice}`);
    this.refill();
  }

  private report(severity: 'warning' | 'error' | 'critical', type: string, what: string): void {
    const replica = this.context.id;
    this.appender.report({ severity, type, replica, message: `The engine of ${replica} ${what}.` });
  }
}
