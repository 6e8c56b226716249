import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Clock, Store } from '../coordinator/ports.js';
import type { State } from '../coordinator/state.js';
import { GroupTime } from './log/group-time.js';
import type { Observer } from './ports/observer.js';

/** What every part of one replica shares. */
export class Context {
  /** Tells this run of the sidecar from earlier ones with the same id. */
  readonly incarnation: string;
  readonly time: GroupTime;
  private halted = false;
  private readonly timers = new Set<() => void>();

  constructor(
    readonly id: string,
    /** Replaced when a snapshot is installed, so nothing may keep it across a wait. */
    public state: State,
    readonly clock: Clock,
    readonly store: Store,
    readonly logger: Logger,
    readonly observer: Observer,
    /** A fresh string that nobody can guess. */
    readonly randomId: () => string,
    private readonly onFatal: (error: unknown) => void,
  ) {
    this.incarnation = randomId();
    this.time = new GroupTime(clock);
  }

  get isHalted(): boolean {
    return this.halted;
  }

  get isLeader(): boolean {
    return this.state.group.epoch.leader === this.id;
  }

  /** The time that an entry written now would be folded at, or later. */
  logTime(): number {
    return Math.max(this.time.now() ?? 0, this.state.group.clock);
  }

  after(delayMs: number, task: () => void): () => void {
    if (this.halted) return () => undefined;
    const cancelTimer = this.clock.after(delayMs, () => {
      this.timers.delete(cancelTimer);
      this.guard(task);
    });
    this.timers.add(cancelTimer);
    return () => {
      if (this.timers.delete(cancelTimer)) cancelTimer();
    };
  }

  every(intervalMs: number, task: () => void): void {
    this.after(intervalMs, () => {
      this.every(intervalMs, task);
      task();
    });
  }

  /** Never resolves once the replica has halted, which ends the task that waits. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Whether the condition came true in time. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = this.clock.elapsed() + timeoutMs;
    while (!condition() && this.clock.elapsed() < deadline) await this.sleep(20);
    return condition();
  }

  /** An error that nobody expected may have left the state half changed, so the replica stops and its peers go on. */
  guard(task: () => void): void {
    try {
      if (!this.halted) task();
    } catch (error) {
      this.fail(error);
    }
  }

  spawn(task: Promise<unknown>): void {
    task.catch((error: unknown) => this.fail(error));
  }

  halt(): void {
    this.halted = true;
    for (const cancel of this.timers) cancel();
    this.timers.clear();
  }

  private fail(error: unknown): void {
    if (this.halted) return;
    this.halt();
    this.logger.error({ reason: messageOf(error) }, 'the replica cannot go on');
    this.onFatal(error);
  }
}
