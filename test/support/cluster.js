import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PORTS_PER_GROUP } from '../../dist/compose/up/limits.js';
import { waitFor } from '../../dist/compose/wait.js';
import { AdminClient } from '../../dist/proxy/admin/client.js';
import { eventually } from './eventually.js';
import { runLockstep, spawnLockstep } from './lockstep.js';
import { freePorts } from './ports.js';
import { scratchFolder } from './scratch.js';

const START_TIMEOUT_MS = 220_000;

/** For tests of whether replicas agree: no engine rests, so every instance gets every vote. */
export const ALL_ENGINES_RUN = { env: { LOCKSTEP_ENGINE_RESTS_WHEN_SPARE: 'false' } };

/**
 * Starts a local group through the real command line, and resolves once every unit answers. The options are those of
 * `lockstep up`: `units`, `replicas`, `zookeepers`, `restartAfter`, `baseline`, `state`, and `settings` as an object.
 * `args` are passed on as they are, `program` is another copy of Lockstep, and `env` more variables.
 * The caller stops it.
 */
export async function startCluster({ state = scratchFolder('state'), port, ...options } = {}) {
  const cluster = new Cluster(state, port ?? (await freePorts(PORTS_PER_GROUP)));
  await cluster.up({ ...options, args: ['--port', cluster.port, ...(options.args ?? [])] });
  return cluster;
}

let shared;

/**
 * One group of three for all tests that leave it healthy. Deploy units with names of your own into it, and never
 * stop it. A test that kills a part of it ends with `untilLive()`.
 */
export function sharedCluster() {
  return (shared ??= startCluster({ ...ALL_ENGINES_RUN, restartAfter: 200 }));
}

export async function stopSharedCluster() {
  await (await shared?.catch(() => undefined))?.stop();
}

class Cluster {
  /** The `lockstep up` process; see `spawnLockstep`. */
  launcher;
  #admins = new Map();

  constructor(state, port) {
    this.state = state;
    this.port = port;
  }

  /** Runs `lockstep up` on this state folder: for the first time, or to resume after `stop` or `crash`. */
  async up({ units = [], replicas, zookeepers, restartAfter, baseline, settings, args = [], program, env } = {}) {
    const flags = { replicas, zookeepers, 'restart-after': restartAfter, baseline, settings: settingsFile(settings) };
    const given = Object.entries(flags).flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, value]));
    const file = join(this.state, 'cluster.json');
    rmSync(file, { force: true });
    const launcher = (this.launcher = spawnLockstep(['up', ...units, '--state', this.state, ...given, ...args], {
      program,
      env,
    }));
    const failure = () => new Error(`lockstep up did not get ready:\n${launcher.stdout}${launcher.stderr}`);
    const ready = () => (launcher.over ? Promise.reject(failure()) : existsSync(file));
    await waitFor(ready, { timeoutMs: START_TIMEOUT_MS, failure }).catch(async (error) => {
      await this.stop();
      throw error;
    });
  }

  /** `cluster.json` as it is now. */
  describe() {
    return JSON.parse(readFileSync(join(this.state, 'cluster.json'), 'utf8'));
  }

  get replicas() {
    return this.describe().replicas;
  }

  get token() {
    return readFileSync(join(this.state, 'admin-token'), 'utf8').trim();
  }

  /** The first replica when no id is given. */
  replica(id) {
    const replica = this.replicas.find((each) => id === undefined || each.id === id);
    assert.ok(replica, `the group has no replica ${id}`);
    return replica;
  }

  /** The URL of a service at a replica's gateway. */
  url(service, id) {
    return `${this.replica(id).gateway}/ode/processes/${service}`;
  }

  /** `GET path` at the admin API of that replica, or of the first that answers. */
  async get(path, id) {
    let failure;
    for (const { admin } of id === undefined ? this.replicas : [this.replica(id)]) {
      try {
        const headers = { authorization: `Bearer ${this.token}` };
        const response = await fetch(admin + path, { headers, signal: AbortSignal.timeout(5000) });
        assert.ok(response.ok, `GET ${path} gave ${response.status}`);
        return await response.json();
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  status(id) {
    return this.get('/status', id);
  }

  /** The id of the leader. */
  leader() {
    return eventually(async () => (await this.status()).leader ?? false);
  }

  /** Resolves once every replica sees every replica as live. */
  untilLive() {
    const allLive = async () => {
      const ids = this.replicas.map(({ id }) => id).sort();
      for (const id of ids) {
        const states = (await this.status(id)).replicas.map((each) => `${each.id} ${each.state}`).sort();
        assert.deepEqual(states, ids.map((each) => `${each} live`).sort());
      }
    };
    return eventually(allLive, { timeoutMs: 120_000, intervalMs: 200 });
  }

  /** Runs a command with `--state` and `--json`, and gives what it printed. It must succeed. */
  async lockstep(...args) {
    const { code, stdout, stderr } = await runLockstep([...args, '--state', this.state, '--json']);
    assert.equal(code, 0, `lockstep ${args.join(' ')} failed:\n${stdout}${stderr}`);
    return JSON.parse(stdout);
  }

  /** An `AdminClient` for the replicas that the group has now. */
  admin() {
    const urls = this.replicas.map(({ admin }) => admin);
    if (!this.#admins.has(String(urls))) this.#admins.set(String(urls), new AdminClient({ urls, token: this.token }));
    return this.#admins.get(String(urls));
  }

  gateways() {
    return this.replicas.map(({ gateway }) => gateway);
  }

  /** Signals one part of a replica, and resolves once the launcher has started it again and all are live. */
  async restart(id, part, signal = 'SIGKILL') {
    const pid = this.replica(id)[`${part}Pid`];
    process.kill(pid, signal);
    await eventually(() => this.replica(id)[`${part}Pid`] !== pid);
    await this.untilLive();
  }

  /** Resolves once no instance is open. */
  untilIdle() {
    return eventually(async () => assert.equal((await this.status()).openInstances, 0));
  }

  /** Resolves once the units are active. */
  deploy(...units) {
    return this.lockstep('deploy', ...units);
  }

  /** A new engine compiles every unit again. So a test that kills a shared one first removes those of earlier tests. */
  async undeployAllBut(service) {
    const { units } = await this.admin().call('units', {});
    for (const { unit, state, services } of units)
      if (state === 'active' && !services.includes(service)) await this.admin().call('undeploy', { unit });
  }

  /** `part` is `sidecar`, `engine` or `both`. */
  kill(id, part = 'both') {
    this.#signal(id, part, 'SIGKILL');
  }

  pause(id, part = 'both') {
    this.#signal(id, part, 'SIGSTOP');
  }

  resume(id, part = 'both') {
    this.#signal(id, part, 'SIGCONT');
  }

  /** Of every sidecar, engine and ZooKeeper server. */
  pids() {
    const { replicas, standbys = [], zookeeper } = this.describe();
    const pids = [
      ...[...replicas, ...standbys].flatMap((each) => [each.sidecarPid, each.enginePid]),
      ...zookeeper.map(({ pid }) => pid),
    ];
    return pids.filter((pid) => pid !== undefined);
  }

  /** A total outage: SIGKILL for the launcher and all that it started. */
  async crash() {
    const pids = this.pids();
    this.launcher.child.kill('SIGKILL');
    for (const pid of pids) signalIfAlive(pid, 'SIGKILL');
    await this.launcher.ended;
  }

  /** Resolves with the launcher's exit code. */
  stop(signal = 'SIGTERM') {
    this.launcher.child.kill(signal);
    return this.launcher.ended;
  }

  #signal(id, part, signal) {
    const { sidecarPid, enginePid } = this.replica(id);
    const pids = { sidecar: [sidecarPid], engine: [enginePid], both: [sidecarPid, enginePid] }[part];
    for (const pid of pids) signalIfAlive(pid, signal);
  }
}

/** A process that has ended and waits for its parent to notice counts as dead. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return !existsSync('/proc/self') || !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

export function signalIfAlive(pid, signal) {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

function settingsFile(given) {
  // With this switch a group saves every instance at every rest, and so also runs every step from a saved state.
  const settings = process.env.LOCKSTEP_TEST_SAVES === '1' ? { ...given, saveStateEverySteps: 1 } : given;
  if (!settings) return undefined;
  const file = join(scratchFolder('settings'), 'settings.json');
  writeFileSync(file, JSON.stringify(settings));
  return file;
}
