import { isDeepStrictEqual } from 'node:util';
import type { Input, SavedState } from '../../coordinator/messages.js';
import type { Run, Runner, RunSink, RunTarget } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';

/** An input that the log has not confirmed by then is taken for lost. */
const PATIENCE_MS = 1000;

/**
 * A run that may be given one input before the log has it. Whatever the engine makes of that input stays in here until the
 * very same input is fed, so its owner hears nothing that an ordinary run would not have said. If the guess was
 * wrong, the run expires.
 */
export class EagerRun implements Run {
  readonly #scheduler: Scheduler;
  isVoid = false;
  /** How many inputs its owner has fed, with those that a saved state stood for. */
  fed = 0;
  readonly #run: Run;
  #owner?: RunSink;
  #ahead?: { input: Input<Buffer>; held: ((owner: RunSink) => void)[]; stopWaiting(): void };

  constructor(
    scheduler: Scheduler,
    engine: Runner,
    readonly target: RunTarget,
  ) {
    this.#scheduler = scheduler;
    this.#run = engine.run(target, {
      output: (output) => this.#tell((owner) => owner.output(output)),
      idle: () => this.#tell((owner) => owner.idle()),
      expired: () => (this.#ahead ? this.#giveUp() : this.#owner?.expired()),
      failed: (reason) => (this.#ahead ? this.#giveUp() : this.#owner?.failed(reason)),
    });
  }

  /** Before the first `feed`. */
  reportTo(owner: RunSink): void {
    this.#owner = owner;
  }

  goAhead(input: Input<Buffer>): void {
    if (this.#ahead || this.isVoid) return;
    this.#ahead = { input, held: [], stopWaiting: this.#scheduler.after(PATIENCE_MS, () => this.#giveUp()) };
    this.#run.feed(input);
  }

  restore(saved: SavedState<Buffer>): void {
    // It went ahead with the first input, and the instance has saved a state since.
    if (this.#ahead) return this.#giveUp();
    this.fed = saved.steps;
    this.#run.restore?.(saved);
  }

  async prepare(input: Input<Buffer>): Promise<void> {
    await this.#run.prepare?.(input);
  }

  feed(input: Input<Buffer>): void {
    const ahead = this.#ahead;
    this.fed += 1;
    if (!ahead) return this.#run.feed(input);
    if (!isDeepStrictEqual(ahead.input, input)) return this.#giveUp();
    ahead.stopWaiting();
    this.#ahead = undefined;
    for (const news of ahead.held) this.#tell(news);
  }

  abandon(): void {
    this.isVoid = true;
    this.#ahead?.stopWaiting();
    this.#run.abandon();
  }

  #tell(news: (owner: RunSink) => void): void {
    if (this.#ahead) this.#ahead.held.push(news);
    else if (this.#owner) news(this.#owner);
  }

  #giveUp(): void {
    this.abandon();
    this.#owner?.expired();
  }
}
