import { join } from 'node:path';
import { LocalEngine } from '../engine.js';
import type { EngineWideSettings } from '../engine-wide-settings.js';
import { deployPlain, isDeployed } from '../plain-units.js';
import { untilAnswers } from '../answers.js';
import type { Cluster, Deployment, Launch } from './launch.js';
import { requireFree } from './port-plan.js';
import type { BaselinePlan } from './state-folder.js';
import type { Supervised } from '../supervisor.js';

/** One plain ODE with the original units, to compare a group with. It keeps its units and database across starts. */
export class Baseline implements Deployment {
  readonly #launch: Launch;
  readonly #plan: BaselinePlan;
  readonly #units: string[];
  readonly #engine: LocalEngine;
  readonly #process: Supervised;

  constructor(launch: Launch, plan: BaselinePlan, units: string[], endpointSettings?: EngineWideSettings) {
    this.#launch = launch;
    this.#plan = plan;
    this.#units = units;
    const folder = launch.state.path('baseline');
    this.#engine = new LocalEngine(launch.runtime, { folder, profile: 'plain', port: plan.port, endpointSettings });
    this.#process = launch.supervisor.add({
      name: 'the engine',
      outputFile: join(folder, 'output.log'),
      graceMs: 0,
      prepare: () => this.#engine.prepare(),
    });
  }

  async start(): Promise<void> {
    await requireFree('the engine', [this.#plan.port]);
    this.#launch.state.writePlan(this.#plan);
    const signal = AbortSignal.any([this.#launch.signal, this.#process.failing]);
    const inMemory = this.#plan.mode === 'memory';
    // Deploying a unit again would end its open instances.
    const fresh = this.#units.filter((unit) => !isDeployed(this.#engine, unit));
    const deployed = deployPlain(this.#engine, fresh, { inMemory, signal });
    this.#launch.say(`Starting plain Apache ODE in ${this.#plan.mode} mode`);
    this.#process.start();
    await Promise.all([deployed, untilAnswers('The engine', this.#engine, signal)]);
  }

  describe(): Cluster {
    const gateway = new URL(this.#engine.url).origin;
    return { replicas: [{ id: 'r1', gateway, enginePid: this.#process.pid }], zookeeper: [] };
  }

  windDown(): Promise<void> {
    return this.#process.stop();
  }
}
