import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { builderFor, parseXml, writeXml, type XmlElement } from '../common/xml/index.js';
import { packageFile } from '../common/assets.js';
import type { Cluster } from '../compose/up/launch.js';
import { waitFor } from '../compose/wait.js';
import { childrenOf, type ByRole } from './usage.js';

const START_TIMEOUT_MS = 300_000;
const WSDL = 'http://schemas.xmlsoap.org/wsdl/';

export interface Side {
  name: string;
  flags: string[];
  eventsOff?: boolean;
  env?: Record<string, string>;
  /** After this a request counts as failed. */
  patienceMs?: number;
}

/** As in production, every engine runs every instance. */
export function lockstep(replicas: number, zookeepers = 1): Side {
  const name = `lockstep-${replicas}${zookeepers === 1 ? '' : `-zk${zookeepers}`}`;
  const flags = ['--replicas', String(replicas), '--zookeepers', String(zookeepers)];
  return { name, flags, env: { LOCKSTEP_ENGINE_RESTS_WHEN_SPARE: 'false' } };
}

export const LOGGING: Side = { name: 'logging', flags: ['--baseline', 'logging'] };
export const POSTGRES: Side = { name: 'postgres', flags: ['--baseline', 'postgres'], eventsOff: true };

/** Two groups that differ only in the group key. */
export const IN_CLEAR: Side = { ...lockstep(3), name: 'lockstep-3-clear' };
export const WITH_KEY: Side = {
  ...IN_CLEAR,
  name: 'lockstep-3-key',
  env: { ...IN_CLEAR.env, LOCKSTEP_GROUP_KEY: randomBytes(32).toString('hex') },
};

/** The sides of one heat run at the same time and take turns. Each heat has logging ODE as its yardstick. */
export const HEATS: Side[][] = [
  [lockstep(3), POSTGRES],
  [
    { ...LOGGING, name: 'logging-tuned', eventsOff: true },
    // Concurrent conversations can corrupt plain in-memory ODE's routes, and it then answers none.
    { name: 'memory', flags: ['--baseline', 'memory'], patienceMs: 5000 },
  ],
  [{ ...lockstep(3), name: 'lockstep-3-resting', env: { LOCKSTEP_ENGINE_RESTS_WHEN_SPARE: 'true' } }, lockstep(3, 3)],
  [lockstep(1), lockstep(5)],
  [IN_CLEAR, WITH_KEY],
];

/** The addresses of the unit's partners, by the name of their WSDL service. */
export type Partners = Record<'Worker' | 'ReplicatedWorker', string>;

/** What one `lockstep up` runs, in a folder of its own. */
export class Group {
  readonly #folder: string;
  readonly #spawn: () => ChildProcess;
  #launcher: ChildProcess;

  private constructor(folder: string, spawnLauncher: () => ChildProcess) {
    this.#folder = folder;
    this.#spawn = spawnLauncher;
    this.#launcher = spawnLauncher();
  }

  static ofSide(side: Side, port: number, partners: Partners, flags: string[] = []): Promise<Group> {
    return Group.#start(port, (folder) => [placeUnit(folder, side, partners), ...side.flags, ...flags], side.env);
  }

  /** Three replicas of the worker, as a stateless service. */
  static ofWorkers(port: number): Promise<Group> {
    const script = fileURLToPath(new URL('worker-service.js', import.meta.url));
    return Group.#start(port, () => ['--service', 'stateless', '--', process.execPath, script]);
  }

  /** `launched` is told of the group before it is ready. */
  static ofBackup(file: string, port: number, launched: (group: Group) => void): Promise<Group> {
    return Group.#start(port, () => ['--restore', file], undefined, launched);
  }

  static async #start(
    port: number,
    argumentsIn: (folder: string) => string[],
    env?: Side['env'],
    launched?: (group: Group) => void,
  ): Promise<Group> {
    const folder = mkdtempSync(join(tmpdir(), 'lockstep-bench-'));
    const command = [packageFile('bin/lockstep.js'), 'up', '--state', join(folder, 'state'), '--port', String(port)];
    const words = [...command, ...argumentsIn(folder)];
    const group = new Group(folder, () =>
      spawn(process.execPath, words, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] }),
    );
    launched?.(group);
    await group.#untilReady();
    return group;
  }

  async #untilReady(): Promise<void> {
    const launcher = this.#launcher;
    const kill = () => launcher.kill();
    process.once('exit', kill);
    launcher.once('exit', () => process.off('exit', kill));
    let said = '';
    for (const stream of [launcher.stdout, launcher.stderr])
      stream?.on('data', (data) => (said = (said + data).slice(-4000)));
    const failure = () => new Error(`lockstep up did not get ready:\n${said}`);
    const isReady = () =>
      launcher.exitCode === null ? existsSync(this.#file('cluster.json')) : Promise.reject(failure());
    await waitFor(isReady, { timeoutMs: START_TIMEOUT_MS, failure });
  }

  /** Stops every process, does some work on the state folder, and resumes the group from it. */
  async whileStopped(work: () => Promise<void>): Promise<void> {
    if (this.#launcher.kill()) await once(this.#launcher, 'exit');
    rmSync(this.#file('cluster.json'), { force: true });
    await work();
    this.#launcher = this.#spawn();
    await this.#untilReady();
  }

  get cluster(): Cluster {
    return JSON.parse(readFileSync(this.#file('cluster.json'), 'utf8')) as Cluster;
  }

  get stateFolder(): string {
    return join(this.#folder, 'state');
  }

  get launcherPids(): number[] {
    return this.#launcher.pid === undefined ? [] : [this.#launcher.pid];
  }

  /** Known before the group is ready, unlike `pids`. */
  get startedSidecarPids(): number[] {
    return this.launcherPids.flatMap((pid) => childrenOf(pid, 'sidecar'));
  }

  get gateway(): string {
    return this.cluster.replicas[0]?.gateway ?? '';
  }

  get pids(): ByRole<number[]> {
    const { replicas, zookeeper, databases = [] } = this.cluster;
    const servers = databases.flatMap(({ pid }) => (pid === undefined ? [] : [pid, ...childrenOf(pid)]));
    return {
      engine: replicas.flatMap(({ enginePid }) => enginePid ?? []),
      sidecar: replicas.flatMap(({ sidecarPid }) => sidecarPid ?? []),
      // A baseline's database does the job of a group's ZooKeeper.
      zookeeper: [...zookeeper.flatMap(({ pid }) => pid ?? []), ...servers],
    };
  }

  /** Nothing for a baseline, which has no admin API. */
  async admin(path: string, replica = this.cluster.replicas[0]): Promise<Response | undefined> {
    if (!replica?.admin) return undefined;
    const token = readFileSync(this.#file('admin-token'), 'utf8').trim();
    return fetch(replica.admin + path, { headers: { authorization: `Bearer ${token}` } });
  }

  async status(replica?: Cluster['replicas'][number]): Promise<Status | undefined> {
    return (await (await this.admin('/status', replica))?.json()) as Status | undefined;
  }

  async stop(): Promise<void> {
    if (this.#launcher.kill()) await once(this.#launcher, 'exit');
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #file(name: string): string {
    return join(this.stateFolder, name);
  }
}

interface Status {
  leader?: string;
  openInstances: number;
  replicas: { id: string; state: string; residentInstances?: number }[];
}

export async function withGroup<T>(starting: Promise<Group>, use: (group: Group) => Promise<T>): Promise<T> {
  const group = await starting;
  return use(group).finally(() => group.stop());
}

function placeUnit(folder: string, side: Side, partners: Partners): string {
  const unit = join(folder, 'bench');
  cpSync(packageFile('bench/unit'), unit, { recursive: true });
  edit(join(unit, 'bench.wsdl'), (root) => {
    for (const [name, address] of Object.entries(partners)) {
      const service = root.elements(WSDL, 'service').find((each) => each.attribute('name') === name);
      service?.element(WSDL, 'port')?.elements()[0]?.setAttribute('location', address);
    }
  });
  if (side.eventsOff) {
    edit(join(unit, 'deploy.xml'), (root) => {
      const build = builderFor(root.namespace, root.prefix);
      for (const process of root.elements()) process.append(build('process-events', { generate: 'none' }));
    });
  }
  return unit;
}

function edit(file: string, change: (root: XmlElement) => void): void {
  const document = parseXml(readFileSync(file));
  change(document.root);
  writeFileSync(file, writeXml(document));
}
