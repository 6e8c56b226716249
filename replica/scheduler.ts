import type { Clock } from './ports/clock.js';

const POLL_MS = 20;

/**
 * Runs a replica's timers and background tasks. An error that nobody expected may have left the state half changed,
 * so it halts the whole replica, and the peers go on without it.
 */
export class Scheduler {
  readonly #clock: Clock;
  readonly #onFatal: (error: unknown) => void;
  /** Cancels each timer that is set, and halts each child. */
  readonly #cancels = new Set<() => void>();
  #parent?: Scheduler;
  #isHalted = false;

  constructor(clock: Clock, onFatal: (error: unknown) => void) {
    this.#clock = clock;
    this.#onFatal = onFatal;
  }

  get isHalted(): boolean {
    return this.#isHalted;
  }

  /** For parts with a shorter life than the replica. Halting it ends their timers, and nobody else's. */
  child(): Scheduler {
    const child = new Scheduler(this.#clock, this.#onFatal);
    const halt = () => child.halt();
    child.#parent = this;
    child.#isHalted = this.#isHalted;
    child.#cancels.add(() => this.#cancels.delete(halt));
    this.#cancels.add(halt);
    return child;
  }

  /** Returns the function that cancels it. */
  after(delayMs: number, task: () => void): () => void {
    if (this.#isHalted) return () => undefined;
    const cancel = this.#clock.after(delayMs, () => {
      this.#cancels.delete(cancel);
      this.guard(task);
    });
    this.#cancels.add(cancel);
    return () => {
      if (this.#cancels.delete(cancel)) cancel();
    };
  }

  every(intervalMs: number, task: () => void): void {
    this.after(intervalMs, () => {
      this.every(intervalMs, task);
      task();
    });
  }

  /** Never resolves after a halt, which ends the task that waits. */
  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Whether the condition came true in time. */
  async until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    const deadline = this.#clock.elapsed() + timeoutMs;
    while (!condition() && this.#clock.elapsed() < deadline) await this.sleep(POLL_MS);
    return condition();
  }

  /** The way in for every call from outside. After a halt the task is dropped. */
  guard(task: () => void): void {
    try {
      if (!this.#isHalted) task();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** For a task that nobody awaits. */
  spawn(task: Promise<unknown>): void {
    task.catch((error: unknown) => this.#fail(error));
  }

  halt(): void {
    this.#isHalted = true;
    for (const cancel of this.#cancels) cancel();
    this.#cancels.clear();
  }

  #fail(error: unknown): void {
    if (this.#parent) return this.#parent.#fail(error);
    if (this.#isHalted) return;
    this.halt();
    this.#onFatal(error);
  }
}
