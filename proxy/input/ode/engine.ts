import { setTimeout as sleep } from 'node:timers/promises';
import { invariant } from '../../../common/errors.js';
import type { Bundle } from '../../../common/manifest.js';
import type { OdeEngineConfig } from '../../config-schema.js';
import type { Engine, EngineWatcher, Run, RunSink, RunTarget } from '../../../replica/ports/engine.js';
import { runRestartCommand } from '../restart-command.js';
import { EngineClient } from './client.js';
import { crowding, fairShareMs } from './crowding.js';
import { Deployments } from './deployments.js';
import { Health } from './health.js';
import { Mishaps } from './mishaps.js';
import { OutputProxy } from './output-proxy.js';
import type { EngineRun, RunHost } from './run.js';
import { FailedSaves } from './saving/attempts.js';
import { SteppedRun } from './stepped-run.js';
import { StraightRun } from './straight-run.js';

const MAX_SWEEP_INTERVAL_MS = 1000;
const UNINSTALL_PATIENCE_MS = 60_000;
const UNINSTALL_POLL_MS = 100;

export function createOdeEngine(config: OdeEngineConfig): Engine {
  return new OdeEngine(config);
}

/** Apache ODE in its in-memory mode, running units that the transformer has instrumented. */
class OdeEngine implements Engine {
  readonly isSealed = true;
  readonly #config: OdeEngineConfig;
  readonly #client: EngineClient;
  readonly #proxy: OutputProxy;
  readonly #deployments: Deployments;
  readonly #host: RunHost;
  readonly #runs = new Set<EngineRun>();
  /** Since the engine, or else this sidecar, started. An instance leaves a trace in ODE too, and counts as one. */
  #invokes = 0;
  #health?: Health;
  #sweeper?: NodeJS.Timeout;

  constructor(config: OdeEngineConfig) {
    this.#config = config;
    this.#client = new EngineClient(config);
    this.#proxy = new OutputProxy(config.outputProxy, () => {
      this.#invokes += 1;
      this.#health?.heard();
    });
    this.#deployments = new Deployments(config, this.#client);
    this.#host = {
      client: this.#client,
      proxy: this.#proxy,
      mishaps: new Mishaps(),
      failedSaves: new FailedSaves(),
      checkEngine: (run, service) => this.#check(run, service),
      heard: () => this.#health?.heard(),
      release: (run) => this.#runs.delete(run),
    };
  }

  get isWorn(): boolean {
    const { restartCommand, renewAfterInvokes } = this.#config;
    return restartCommand !== undefined && renewAfterInvokes > 0 && this.#invokes >= renewAfterInvokes;
  }

  async open(watcher: EngineWatcher): Promise<void> {
    await this.#proxy.open();
    this.#health = new Health(this.#config, () => this.#deployments.areIntact(), {
      up: () => {
        this.#deployments.engineUp();
        watcher.up();
      },
      down: (cause) => {
        if (cause !== 'hung') this.#invokes = 0;
        this.#deployments.engineDown();
        for (const run of this.#runs) run.abandon();
        watcher.down(cause);
      },
    });
    const intervalMs = Math.ceil(Math.min(MAX_SWEEP_INTERVAL_MS, this.#config.hangTimeoutMs / 8));
    this.#sweeper = setInterval(() => this.#sweep(intervalMs), intervalMs);
  }

  install(bundle: Bundle): Promise<void> {
    return this.#deployments.install(bundle);
  }

  async uninstall(version: string): Promise<void> {
    const remaining = () => [...this.#runs].filter((run) => run.version === version);
    const deadline = performance.now() + UNINSTALL_PATIENCE_MS;
    while (remaining().length > 0 && performance.now() < deadline) await sleep(UNINSTALL_POLL_MS);
    for (const run of remaining()) run.expire();
    return this.#deployments.uninstall(version);
  }

  run(target: RunTarget, sink: RunSink): Run {
    const installed = this.#deployments.get(target.version);
    const sites = installed?.sites.processes[target.process];
    invariant(installed && sites, `the process ${target.process} is installed before it runs`);
    const setup = { target, sink, sites, manifest: installed.manifest, host: this.#host };
    const run = sites.mode.kind === 'straight' ? new StraightRun(setup, sites.mode) : new SteppedRun(setup, sites.mode);
    this.#runs.add(run);
    this.#invokes += 1;
    return run;
  }

  async restart(): Promise<boolean> {
    const { restartCommand } = this.#config;
    if (!restartCommand) return false;
    await runRestartCommand(restartCommand);
    this.#invokes = 0;
    await this.#health?.check();
    return true;
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#deployments.engineDown();
    for (const run of this.#runs) run.abandon();
    await Promise.all([this.#health?.close(), this.#proxy.close(), this.#client.close()]);
  }

  /**
   * A silence counts only by the time that the silent one can have had: the engine shares the processors with the rest of
   * the machine, and its runs share the engine. A late sweep counts no more, since a stalled sidecar has heard nothing.
   */
  #sweep(intervalMs: number): void {
    const rivals = crowding();
    const working = [...this.#runs].filter((run) => run.isWorking).length;
    const shareMs = fairShareMs(intervalMs, Math.max(rivals, working));
    this.#health?.sweep(fairShareMs(intervalMs, rivals));
    for (const run of this.#runs) run.sweep(shareMs, this.#config.hangTimeoutMs);
  }

  async #check(run: EngineRun, service: string): Promise<void> {
    await this.#health?.check();
    if (!this.#runs.has(run) || (await this.#client.serves(service).catch(() => true)) || !this.#runs.has(run)) return;
    this.#health?.unitWasLost();
    await this.#health?.check();
  }
}
