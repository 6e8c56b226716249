import { isDeepStrictEqual } from 'node:util';
import type { Input } from '../../coordinator/messages.js';
import type { Run, Runner, RunSink, RunTarget } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';
import { EagerRun } from './eager-run.js';

/** An input that is likely to be an instance's next, or its first. */
export interface Guess {
  target: RunTarget;
  earlierInputs: number;
  input: Input<Buffer>;
}

/**
 * Wraps a sealed engine, so that it can work on an input while that input's record commits. To its user it is an engine
 * that is sometimes quicker and whose runs sometimes expire, so no guarantee rests on a guess.
 */
export class HeadStart implements Runner {
  readonly #engine: Runner;
  readonly #scheduler: Scheduler;
  /** The runs that have been handed out and are not over, by instance. */
  readonly #runs = new Map<number, EagerRun>();
  /** The run of an instance that the log does not have yet. */
  #unclaimed?: EagerRun;

  constructor(engine: Runner, scheduler: Scheduler) {
    this.#engine = engine;
    this.#scheduler = scheduler;
  }

  run(target: RunTarget, sink: RunSink): Run {
    const run = this.#claim(target) ?? new EagerRun(this.#scheduler, this.#engine, target);
    const forget = () => this.#runs.get(target.number) === run && this.#runs.delete(target.number);
    this.#runs.set(target.number, run);
    run.reportTo({
      output: (output) => {
        if (output.effects.some(({ kind }) => kind === 'end')) forget();
        sink.output(output);
      },
      idle: () => sink.idle(),
      expired: () => sink.expired(),
      failed: (reason) => sink.failed(reason),
    });
    return {
      restore: (saved) => run.restore(saved),
      prepare: (input) => run.prepare(input),
      feed: (input) => run.feed(input),
      abandon: () => {
        forget();
        run.abandon();
      },
    };
  }

  /** The guess's version must be installed. */
  goAhead({ target, earlierInputs, input }: Guess): void {
    const run = this.#runs.get(target.number);
    if (run?.fed === earlierInputs) return run.goAhead(input);
    if (earlierInputs > 0) return;
    this.#unclaimed?.abandon();
    this.#unclaimed = new EagerRun(this.#scheduler, this.#engine, target);
    this.#unclaimed.goAhead(input);
  }

  /** The runs that were handed out are their user's to abandon. */
  dispose(): void {
    this.#unclaimed?.abandon();
  }

  #claim(target: RunTarget): EagerRun | undefined {
    const run = this.#unclaimed;
    if (run?.target.number !== target.number) return undefined;
    this.#unclaimed = undefined;
    if (!run.isVoid && isDeepStrictEqual(run.target, target)) return run;
    run.abandon();
    return undefined;
  }
}
