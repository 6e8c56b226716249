import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CONFIG_FORMAT, type SidecarConfigFile } from '../../proxy/config-schema.js';
import { LocalEngine } from '../engine.js';
import type { Command } from '../child.js';
import { tetheredLockstep } from '../node.js';
import { isListening, LOOPBACK } from '../ports.js';
import type { Cluster, Launch } from './launch.js';
import { PortPlan, requireFree, type ReplicaPorts } from './port-plan.js';
import { serviceCommand } from './service.js';
import { ADMIN_TOKEN_FILE, type GroupPlan, type PlannedReplica } from './state-folder.js';
import type { Supervised } from '../supervisor.js';

/** Time for a leader to see its calls in flight through. A removal can wait longer than someone who pressed Ctrl-C. */
const SIDECAR_GRACE_MS = 15_000;
const REMOVAL_GRACE_MS = 90_000;

const PEER_SECRET_FILE = 'peer-secret';

/** The clients and partners of a local group are on this machine, and reach any of its ports without Lockstep's help. */
const LOCAL_SETTINGS = { allowedAddresses: ['http://127.0.0.1:*', 'http://localhost:*'] };

/** One engine and its sidecar: two processes, each restarted on its own. */
export class LocalReplica {
  readonly id: string;
  readonly engine: Supervised;
  readonly sidecar: Supervised;
  readonly adminUrl: string;
  readonly #launch: Launch;
  readonly #plan: GroupPlan;
  readonly #ports: ReplicaPorts;
  readonly #folder: string;
  readonly #ode: LocalEngine;

  constructor(
    launch: Launch,
    plan: GroupPlan,
    readonly planned: PlannedReplica,
  ) {
    this.#launch = launch;
    this.#plan = plan;
    this.id = planned.id;
    this.#ports = new PortPlan(plan.port).replica(planned.slot);
    this.adminUrl = `http://${LOOPBACK}:${this.#ports.admin}`;
    this.#folder = launch.state.path(this.id);
    const engineFolder = join(this.#folder, 'engine');
    this.#ode = new LocalEngine(launch.runtime, {
      folder: engineFolder,
      profile: 'replica',
      port: this.#ports.engine,
      timeZone: plan.timeZone,
    });
    this.engine = launch.supervisor.add({
      name: `the engine of ${this.id}`,
      outputFile: join(engineFolder, 'output.log'),
      graceMs: 0,
      prepare: () => (plan.service ? serviceCommand(plan.service, this.id, this.#ports.engine) : this.#ode.prepare()),
    });
    this.sidecar = launch.supervisor.add({
      name: `the sidecar of ${this.id}`,
      outputFile: join(this.#folder, 'sidecar.log'),
      graceMs: SIDECAR_GRACE_MS,
      prepare: () => this.#sidecarCommand(),
    });
  }

  get running(): boolean {
    return this.engine.running && this.sidecar.running;
  }

  get failing(): AbortSignal[] {
    return [this.engine.failing, this.sidecar.failing];
  }

  startEngine(): void {
    if (!this.planned.standby) this.engine.start();
  }

  requirePorts(): Promise<void> {
    return requireFree(`replica ${this.id}`, Object.values(this.#ports));
  }

  /** An engine that does not listen is dead or still starting, and so will be empty anyway. */
  async replaceEngine(): Promise<void> {
    if (await isListening(this.#ports.engine)) await this.engine.replace();
  }

  /** Stops it for good and deletes its folder. */
  async discard(): Promise<void> {
    await this.#launch.supervisor.remove(this.sidecar, REMOVAL_GRACE_MS);
    await this.#launch.supervisor.remove(this.engine);
    rmSync(this.#folder, { recursive: true, force: true });
  }

  describe(): Cluster['replicas'][number] {
    return {
      id: this.id,
      gateway: `http://${LOOPBACK}:${this.#ports.gateway}`,
      admin: this.adminUrl,
      sidecarPid: this.sidecar.pid,
      enginePid: this.engine.pid,
    };
  }

  /** The files of tokens are named in the environment, since the first release would refuse one of them in its file. */
  #sidecarCommand(): Command {
    const { state } = this.#launch;
    const command = tetheredLockstep(['sidecar', '--config', this.#writeConfig()], this.#folder);
    const tokens = {
      LOCKSTEP_ADMIN_TOKEN_FILE: state.path(ADMIN_TOKEN_FILE),
      LOCKSTEP_ADMIN_TOKENS_FILE: state.tokensFile(),
      LOCKSTEP_PEER_SECRET_FILE: state.path(PEER_SECRET_FILE),
    };
    return { ...command, env: { ...command.env, ...tokens } };
  }

  #writeConfig(): string {
    const file = join(this.id, 'sidecar.json');
    mkdirSync(this.#folder, { recursive: true });
    this.#launch.state.writeJson(file, this.#config(), { mode: 0o600 });
    return this.#launch.state.path(file);
  }

  #config(): SidecarConfigFile {
    const id = this.id;
    const plan = this.#plan;
    const ports = this.#ports;
    const { state } = this.#launch;
    const at = (port: number) => ({ listen: `${LOOPBACK}:${port}` });
    const ensemble = new PortPlan(plan.port).ensemble(plan.zookeepers);
    return {
      format: CONFIG_FORMAT,
      id,
      dataDir: join(this.#folder, 'data'),
      groupKeyFile: plan.groupKeyFile,
      zookeeper: { servers: ensemble.map(({ host, clientPort }) => `${host}:${clientPort}`) },
      ...(plan.founders.includes(id) && {
        founders: plan.founders,
        settings: { ...LOCAL_SETTINGS, ...plan.firstSettings },
      }),
      gateway: at(ports.gateway),
      admin: { ...at(ports.admin), token: state.secret(ADMIN_TOKEN_FILE) },
      peer: { ...at(ports.peer), secret: state.secret(PEER_SECRET_FILE) },
      stubPartners: plan.stubs,
      engine: this.planned.standby ? undefined : { ...this.#engineConfig(), restartCommand: this.#restartCommand() },
    };
  }

  #engineConfig(): NonNullable<SidecarConfigFile['engine']> {
    const plan = this.#plan;
    const ports = this.#ports;
    const ode = this.#ode;
    if (plan.service) return { kind: 'service', url: `http://${LOOPBACK}:${ports.engine}`, ...plan.service.options };
    const outputProxy = { listen: `${LOOPBACK}:${ports.outputProxy}` };
    return { url: ode.url, processesDir: ode.processesDir, logFile: ode.logFile, outputProxy, restsWhenSpare: true };
  }

  #restartCommand(): string[] | undefined {
    // A stateful service cannot join a running group unless its sidecar can make sure that it is empty.
    const isNeeded = this.#plan.service?.options.mode === 'stateful';
    if (this.#launch.supervisor.options.restartAfterMs === 'never' && !isNeeded) return undefined;
    const script = fileURLToPath(new URL('replace-engine.js', import.meta.url));
    return [process.execPath, script, this.#launch.state.root, this.id];
  }
}
