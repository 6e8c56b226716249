import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { packageFile } from '../../../dist/common/assets.js';
import { tetheredJava } from '../../../dist/compose/java.js';
import { ensureRuntime } from '../../../dist/compose/runtime.js';
import { Supervisor } from '../../../dist/compose/supervisor.js';
import { ZOOKEEPER_JAVA_OPTIONS, ZOOKEEPER_MAIN } from '../../../dist/compose/zookeeper.js';
import { AdminClient } from '../../../dist/proxy/admin/client.js';
import { eventually } from '../eventually.js';
import { scratchFolder } from '../scratch.js';
import { Network } from './network.js';

const DOCKER = packageFile('compose/docker');
export const THIS_PROGRAM = packageFile('bin/lockstep.js');
export const ZOOKEEPERS = ['zookeeper1', 'zookeeper2', 'zookeeper3'];

/** `program` is another copy of Lockstep, which then runs the engines and the sidecars, and transforms the units. */
export async function startSite(say = () => {}, program = THIS_PROGRAM) {
  const site = new Site(await ensureRuntime(), say);
  site.program = program;
  for (const name of ZOOKEEPERS) site.startService(name);
  for (const number of site.numbers) site.startReplica(number);
  await site.untilLive();
  return site;
}

/**
 * The services of compose/docker/compose.yaml without containers: each with its command, environment, volumes and
 * secrets, in the network namespace of its host. Replica `rN` is the services `replicaN` (the engine) and `sidecarN`.
 */
class Site {
  folder = scratchFolder('site');
  network = new Network();
  /** Of the replicas that the group has now. */
  numbers = [1, 2, 3];
  /** The copy of Lockstep that a service runs from its next start: its own in `programs`, or else `program`. */
  program;
  programs = new Map();
  #services = parse(readFileSync(join(DOCKER, 'compose.yaml'), 'utf8'), { merge: true }).services;
  #running = new Map();
  #admins = new Map();
  #runtime;
  #supervisor;

  constructor(runtime, say) {
    this.#runtime = runtime;
    this.#supervisor = new Supervisor({ restartAfterMs: 1000, say });
    execFileSync(join(DOCKER, 'make-secrets.sh'), [join(this.folder, 'secrets')]);
    for (const host of [...ZOOKEEPERS, ...this.hosts()]) this.network.addHost(host);
  }

  hosts() {
    return this.numbers.map((number) => `replica${number}`);
  }

  gateways() {
    return this.hosts().map((host) => `http://${host}:8080`);
  }

  /** A client of the admin API of these replicas. The site closes it. */
  admin(numbers = this.numbers) {
    const token = readFileSync(join(this.folder, 'secrets', 'admin-token'), 'utf8').trim();
    const urls = numbers.map((number) => `http://replica${number}:8100`);
    if (!this.#admins.has(String(urls))) this.#admins.set(String(urls), new AdminClient({ urls, token }));
    return this.#admins.get(String(urls));
  }

  async deploy(unit) {
    const { transformUnit } = await import(new URL('../dist/transformer/index.js', pathToFileURL(this.program)));
    return this.admin().deploy(transformUnit(unit).bundle);
  }

  /** The number of the replica that leads. */
  async leader() {
    return Number((await eventually(async () => (await this.admin().call('status', {})).leader ?? false)).slice(1));
  }

  untilLive() {
    const allLive = async () => {
      for (const number of this.numbers) {
        const { replicas } = await this.admin([number]).call('status', {});
        const states = replicas.map(({ id, state }) => `${id} ${state}`);
        assert.deepEqual(
          states.sort(),
          this.numbers.map((each) => `r${each} live`).sort(),
          `r${number} sees ${states}`,
        );
      }
    };
    return eventually(allLive, { timeoutMs: 150_000, intervalMs: 250 });
  }

  /** Beyond the three of the Compose file, a replica is like the third, but no founder. */
  startReplica(number) {
    for (const role of ['replica', 'sidecar']) {
      if (number > 3) {
        const renamed = JSON.stringify(this.#services[`${role}3`]).replace(
          /\b(r|replica|engine|sidecar)3\b/g,
          `$1${number}`,
        );
        const service = (this.#services[`${role}${number}`] = JSON.parse(renamed));
        service.environment = { ...service.environment, LOCKSTEP_FOUNDERS: '[]' };
        this.network.addHost(`replica${number}`);
      }
      this.startService(`${role}${number}`);
    }
  }

  startService(name) {
    const outputFile = join(this.folder, `${name}.log`);
    const supervised = this.#supervisor.add({
      name,
      outputFile,
      graceMs: 30_000,
      prepare: () => this.#commandOf(name),
    });
    this.#running.set(name, supervised);
    supervised.start();
  }

  /** With SIGTERM, for good. */
  stopService(name) {
    return this.#supervisor.remove(this.#running.get(name));
  }

  /** Stops services, and deletes the volumes that have their names. */
  async wipe(names) {
    await Promise.all(names.map((name) => this.stopService(name)));
    for (const name of names) rmSync(this.#sourceOf(name), { recursive: true });
  }

  /** Of the process that does a service's work: for an engine, that is the JVM under `lockstep engine run`. */
  pid(name) {
    const { pid } = this.#running.get(name);
    if (!name.startsWith('replica')) return pid;
    const jvm = Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
    assert.ok(jvm > 0, `${name} runs no engine now`);
    return jvm;
  }

  /** Like `docker compose exec NAME lockstep ARGS`. */
  exec(name, ...args) {
    const { program, arguments: all, cwd, env } = this.#commandOf(name, args);
    return new Promise((done) => {
      execFile(program, all, { cwd, env }, (error, stdout, stderr) => done({ code: error?.code ?? 0, stdout, stderr }));
    });
  }

  async stop() {
    await Promise.all([...this.#admins.values()].map((admin) => admin.close()));
    await Promise.all(this.numbers.map((number) => this.stopService(`sidecar${number}`)));
    await this.#supervisor.stopAll();
  }

  #commandOf(name, args = this.#services[name].command) {
    const { image, environment, volumes, secrets = [], network_mode: shared } = this.#services[name];
    const mounts = [
      ...volumes.map((volume) => volume.split(':')).map(([source, target]) => [this.#sourceOf(source), target]),
      ...secrets.map((secret) => [join(this.folder, 'secrets', secret), `/run/secrets/${secret}`]),
    ];
    const host = shared?.replace('service:', '') ?? name;
    if (image.startsWith('zookeeper')) return this.#zookeeper(host, mounts, environment);
    const lockstep = { program: process.execPath, arguments: [this.programs.get(name) ?? this.program, ...args] };
    return this.network.on(host, mounts, { ...lockstep, cwd: this.folder, env: { ...process.env, ...environment } });
  }

  /** What the entry point of ZooKeeper's image does. */
  #zookeeper(host, mounts, { ZOO_MY_ID, ZOO_DATA_DIR }) {
    const [config] = mounts.find(([, target]) => target === '/conf/zoo.cfg');
    const data = mounts.find(([, target]) => target === ZOO_DATA_DIR);
    writeFileSync(join(data[0], 'myid'), ZOO_MY_ID);
    const java = {
      libraries: [this.#runtime.zookeeper],
      options: ZOOKEEPER_JAVA_OPTIONS,
      main: [ZOOKEEPER_MAIN, config],
    };
    return this.network.on(host, [data], tetheredJava(this.#runtime, { ...java, cwd: this.folder }));
  }

  #sourceOf(volume) {
    if (volume.startsWith('.')) return resolve(DOCKER, volume);
    const folder = join(this.folder, 'volumes', volume);
    mkdirSync(folder, { recursive: true });
    return folder;
  }
}
