import { LockstepError, messageOf } from '../common/errors.js';
import { Child, type Command } from './child.js';

/** A program that dies this often while the launcher waits for it is not going to start. */
const DEATHS_BEFORE_FAILING = 3;

export interface Program {
  /** In words, such as "the engine of r1". */
  name: string;
  outputFile: string;
  /** How long it may take to end by itself when it is stopped. */
  graceMs: number;
  /** Called before each start. */
  prepare(): Command;
}

export interface SupervisorOptions {
  restartAfterMs: number | 'never';
  say(line: string): void;
  /** Called when a program has a new process. */
  started?: () => void;
}

/** Owns every process of a launcher. */
export class Supervisor {
  readonly #programs = new Set<Supervised>();

  constructor(readonly options: SupervisorOptions) {}

  /** It runs once it is started. */
  add(program: Program): Supervised {
    const supervised = new Supervised(program, this.options);
    this.#programs.add(supervised);
    return supervised;
  }

  async remove(supervised: Supervised, graceMs?: number): Promise<void> {
    await supervised.stop(graceMs);
    this.#programs.delete(supervised);
  }

  pids(): number[] {
    return [...this.#programs].flatMap(({ pid }) => pid ?? []);
  }

  async stopAll(): Promise<void> {
    await Promise.all([...this.#programs].map((supervised) => this.remove(supervised)));
  }
}

/** A program that is started again when it dies, until it is stopped. */
export class Supervised {
  readonly #program: Program;
  readonly #options: SupervisorOptions;
  #child: Child | undefined;
  #restart: NodeJS.Timeout | undefined;
  #phase: 'running' | 'replacing' | 'stopped' = 'running';
  #deaths = 0;
  readonly #failure = new AbortController();

  constructor(program: Program, options: SupervisorOptions) {
    this.#program = program;
    this.#options = options;
  }

  /** Of its last process, even when that is dead. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get running(): boolean {
    return this.#child?.running ?? false;
  }

  /** Aborted, with its last words, once it keeps dying or is dead for good. It matters only while it first starts. */
  get failing(): AbortSignal {
    return this.#failure.signal;
  }

  start(): void {
    if (this.#phase === 'stopped') return;
    this.#phase = 'running';
    let child: Child;
    try {
      child = this.#child = new Child(this.#program.prepare(), this.#program.outputFile);
    } catch (error) {
      return this.#died('could not be started', messageOf(error));
    }
    void child.ended.then((how) => {
      if (this.#phase === 'replacing') this.start();
      else if (this.#phase === 'running') this.#died(how, child.lastWords());
    });
    try {
      this.#options.started?.();
    } catch (error) {
      // A full disk must not take the launcher down, and every child with it.
      this.#options.say(`Could not record the new process of ${this.#program.name}: ${messageOf(error)}`);
    }
  }

  /** Kills it and starts it again at once. */
  async replace(): Promise<void> {
    if (this.#phase !== 'running' || !this.#child?.running) return;
    this.#options.say(`Replacing ${this.#program.name}`);
    this.#phase = 'replacing';
    await this.#child.stop();
  }

  async stop(graceMs = this.#program.graceMs): Promise<void> {
    this.#phase = 'stopped';
    clearTimeout(this.#restart);
    await this.#child?.stop(graceMs);
  }

  #died(how: string, lastWords: string): void {
    const { name, outputFile } = this.#program;
    const { restartAfterMs } = this.#options;
    const what = `${name.charAt(0).toUpperCase()}${name.slice(1)} ${how}`;
    if (++this.#deaths >= DEATHS_BEFORE_FAILING || restartAfterMs === 'never') {
      this.#failure.abort(new LockstepError('child-failed', `${what}. Its output is in ${outputFile}:\n${lastWords}`));
    }
    if (restartAfterMs === 'never') return this.#options.say(`${what}, and stays down`);
    this.#options.say(`${what}, and starts again in ${restartAfterMs} ms`);
    this.#restart = setTimeout(() => this.start(), restartAfterMs);
  }
}
