import { join } from 'node:path';
import { LocalEngine, type EngineOptions } from '../engine.js';
import type { EngineWideSettings } from '../engine-wide-settings.js';
import { deployPlain, isDeployed } from '../plain-units.js';
import { untilAnswers } from '../answers.js';
import { DATABASE_USER, PostgresPair } from '../postgres/pair.js';
import { ensurePostgresDriver } from '../runtime.js';
import type { Cluster, Deployment, Launch } from './launch.js';
import { PortPlan, requireFree } from './port-plan.js';
import type { BaselinePlan } from './state-folder.js';
import type { Supervised } from '../supervisor.js';
import { LOOPBACK } from '../ports.js';

/** One plain ODE with the original units, to compare a group with. It keeps its units and database across starts. */
export class Baseline implements Deployment {
  readonly #launch: Launch;
  readonly #plan: BaselinePlan;
  readonly #units: string[];
  readonly #endpointSettings?: EngineWideSettings;
  #database?: PostgresPair;
  #process?: Supervised;

  constructor(launch: Launch, plan: BaselinePlan, units: string[], endpointSettings?: EngineWideSettings) {
    this.#launch = launch;
    this.#plan = plan;
    this.#units = units;
    this.#endpointSettings = endpointSettings;
  }

  async start(): Promise<void> {
    const { state, runtime, supervisor, say } = this.#launch;
    const { port, mode } = this.#plan;
    await requireFree('the engine', [port]);
    state.writePlan(this.#plan);
    const folder = state.path('baseline');
    const engine = new LocalEngine(runtime, {
      folder,
      profile: 'plain',
      port,
      isAlone: true,
      endpointSettings: this.#endpointSettings,
      postgres: mode === 'postgres' ? await this.#startDatabase() : undefined,
    });
    const outputFile = join(folder, 'output.log');
    this.#process = supervisor.add({ name: 'the engine', outputFile, graceMs: 0, prepare: () => engine.prepare() });
    const signal = AbortSignal.any([this.#launch.signal, this.#process.failing]);
    // Deploying a unit again would end its open instances.
    const fresh = this.#units.filter((unit) => !isDeployed(engine, unit));
    const deployed = deployPlain(engine, fresh, { inMemory: mode === 'memory', signal });
    say(`Starting plain Apache ODE in ${mode} mode`);
    this.#process.start();
    await Promise.all([deployed, untilAnswers('The engine', engine, signal)]);
  }

  describe(): Cluster {
    return {
      replicas: [{ id: 'r1', gateway: `http://${LOOPBACK}:${this.#plan.port}`, enginePid: this.#process?.pid }],
      zookeeper: [],
      ...(this.#database && { databases: this.#database.describe() }),
    };
  }

  async windDown(): Promise<void> {
    await this.#process?.stop();
  }

  async #startDatabase(): Promise<EngineOptions['postgres']> {
    const { state, supervisor, signal, say } = this.#launch;
    const ports = new PortPlan(this.#plan.port).databases;
    this.#database = new PostgresPair({ folder: state.path('postgres'), ports, supervisor, signal, say });
    await requireFree('PostgreSQL', ports);
    say('Starting PostgreSQL with a synchronous standby');
    const [driverFolder] = await Promise.all([ensurePostgresDriver({ say, signal }), this.#database.start()]);
    return { jdbcUrl: this.#database.jdbcUrl, user: DATABASE_USER, driverFolder };
  }
}
