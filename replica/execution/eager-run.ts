import { isDeepStrictEqual } from 'node:util';
import type { Input } from '../../coordinator/messages.js';
import type { Engine, Run, RunSink, RunTarget } from '../ports/engine.js';
import type { Context } from '../context.js';

/** An input that the log has not confirmed by then is taken for lost. */
const PATIENCE_MS = 1000;

export interface RunOwner extends RunSink {
  /** The run went ahead with an input that did not come. It is void, and nothing is to blame. */
  misled(): void;
}

/**
 * A run that may be given one input before the log has it. Whatever the engine makes of that input stays in here until the
 * very same input is fed, so its owner hears nothing that a patient run would not have said.
 */
export class EagerRun implements Run {
  isVoid = false;
  private readonly run: Run;
  private owner?: RunOwner;
  private ahead?: { input: Input<Buffer>; held: ((owner: RunOwner) => void)[]; stopWaiting(): void };

  constructor(
    private readonly context: Context,
    engine: Engine,
    readonly target: RunTarget,
  ) {
    this.run = engine.run(target, {
      output: (output) => this.tell((owner) => owner.output(output)),
      idle: () => this.tell((owner) => owner.idle()),
      expired: () => (this.ahead ? this.giveUp() : this.owner?.expired()),
      failed: (reason) => (this.ahead ? this.giveUp() : this.owner?.failed(reason)),
    });
  }

  /** Before the first `feed`. */
  reportTo(owner: RunOwner): void {
    this.owner = owner;
  }

  goAhead(input: Input<Buffer>): void {
    if (this.ahead) return;
    this.ahead = { input, held: [], stopWaiting: this.context.after(PATIENCE_MS, () => this.giveUp()) };
    this.run.feed(input);
  }

  async prepare(input: Input<Buffer>): Promise<void> {
    await this.run.prepare?.(input);
  }

  feed(input: Input<Buffer>): void {
    const { ahead } = this;
    if (!ahead) return this.run.feed(input);
    if (!isDeepStrictEqual(ahead.input, input)) return this.giveUp();
    ahead.stopWaiting();
    this.ahead = undefined;
    for (const news of ahead.held) this.tell(news);
  }

  abandon(): void {
    this.isVoid = true;
    this.ahead?.stopWaiting();
    this.run.abandon();
  }

  private tell(news: (owner: RunOwner) => void): void {
    if (this.ahead) this.ahead.held.push(news);
    else if (this.owner) news(this.owner);
  }

  private giveUp(): void {
    this.abandon();
    this.owner?.misled();
  }
}
