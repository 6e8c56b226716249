import type { Instance } from '../../coordinator/model.js';
import type { Engine } from '../ports/engine.js';
import type { Scheduler } from '../scheduler.js';
import { HeadStart } from './head-start.js';
import { Installer } from './installer.js';
import { Proposals } from './proposals.js';
import { Runs } from './runs.js';
import { Spare, type Allowance } from './spare.js';

/** How often the engine's progress is measured. */
const MEASURE_MS = 200;

type DepsOf<Part extends abstract new (deps: never) => unknown> = ConstructorParameters<Part>[0];

type Deps = Omit<
  DepsOf<typeof Runs> & DepsOf<typeof Installer> & DepsOf<typeof Proposals> & DepsOf<typeof Spare>,
  'runner' | 'runs' | 'headStart' | 'allowance'
> & { engine: Engine; generation: number; spareAllowance?: Allowance };

/**
 * The parts that feed the engine. They exist while the state is current and the engine is up, and begin by installing
 * the units and replaying the open instances. So a rebuild is nothing but a new execution.
 */
export class Execution {
  /** That of the engine, when this was made. */
  readonly generation: number;
  readonly runs: Runs;
  readonly installer: Installer;
  /** Only for a sealed engine. */
  readonly proposals?: Proposals;
  /** Only for an engine that may rest. */
  readonly spare?: Spare;
  readonly #scheduler: Scheduler;
  readonly #headStart?: HeadStart;

  constructor(deps: Deps) {
    const { engine, generation, spareAllowance: allowance } = deps;
    const scheduler = (this.#scheduler = deps.scheduler.child());
    const base = { ...deps, scheduler };
    const headStart = (this.#headStart = engine.isSealed ? new HeadStart(engine, scheduler) : undefined);
    const runs = (this.runs = new Runs({ ...base, runner: headStart ?? engine }));
    this.generation = generation;
    this.installer = new Installer({ ...base, runs });
    this.proposals = headStart && new Proposals({ ...base, headStart });
    this.spare = allowance && new Spare({ ...base, runs, allowance });
  }

  start(): void {
    this.installer.start();
    this.runs.start();
    this.#scheduler.every(MEASURE_MS, () => this.runs.tick());
  }

  dispose(): void {
    this.#scheduler.halt();
    this.#headStart?.dispose();
    this.runs.dispose();
  }

  get isRebuilding(): boolean {
    return this.installer.pending > 0 || this.runs.isRebuilding;
  }

  /** The instance has changed. */
  look(instance: Instance): void {
    (this.spare ?? this.runs).look(instance);
  }
}
