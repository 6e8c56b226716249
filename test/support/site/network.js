import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { packageFile } from '../../../dist/common/assets.js';
import { ensureRuntime } from '../../../dist/compose/runtime.js';
import { scratchFolder } from '../scratch.js';

const UNSHARE = ['--user', '--map-root-user', '--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
const MARK = 'LOCKSTEP_TEST_ISOLATED';
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const NOBODY = '02:00:00:00:00:ff';

/** The host on which the test itself, with its clients and partners, runs. */
export const HUB = 'hub';

export const isIsolated = process.env[MARK] !== undefined;

/** It takes Linux, `unshare`, `ip`, and user namespaces that the system allows. */
export function canIsolate() {
  const trial = [...UNSHARE, 'ip', 'link', 'add', 'one', 'type', 'veth', 'peer', 'name', 'other'];
  return spawnSync('unshare', trial, { env: { PATH } }).status === 0;
}

/** Runs Node with a network, mounts and processes of its own, none of which outlives it. Resolves with its exit code. */
export async function runIsolated(args, stdio = 'inherit') {
  // Inside there is no way out to Maven.
  await ensureRuntime({ say: console.log });
  const env = { ...process.env, PATH, [MARK]: '1' };
  const child = spawn('unshare', [...UNSHARE, process.execPath, ...args], { env, stdio });
  const kill = () => child.kill('SIGKILL');
  for (const event of ['exit', 'SIGINT', 'SIGTERM']) process.once(event, kill);
  const [code] = await once(child, 'close');
  for (const event of ['exit', 'SIGINT', 'SIGTERM']) process.off(event, kill);
  return code;
}

/** Runs one file of test/isolated in that way. */
export function runIsolatedTests(name) {
  return runIsolated([packageFile('node_modules/mocha/bin/mocha.js'), packageFile(`test/isolated/${name}.test.js`)]);
}

const ip = (...args) => execFileSync('ip', args);
const mount = (...args) => execFileSync('mount', args);

/** Named hosts on one bridge, each a network namespace. It is for use under `runIsolated`, once. */
export class Network {
  #addresses = new Map();
  #hostsFile = join(scratchFolder('network'), 'hosts');
  #cuts = [];

  constructor() {
    if (!isIsolated) throw new Error("this would change the machine's own network: use runIsolated");
    for (const folder of ['/run', '/srv']) mount('-t', 'tmpfs', 'none', folder);
    mkdirSync('/run/secrets');
    writeFileSync(this.#hostsFile, `127.0.0.1 localhost ${hostname()}\n`);
    mount('--bind', this.#hostsFile, '/etc/hosts');
    // A bridge without an address of its own changes it as hosts are added.
    ip('link', 'add', 'eth0', 'address', '02:00:00:00:00:01', 'type', 'bridge');
    this.#bringUp(HUB);
  }

  addHost(name) {
    if (this.#addresses.has(name)) return;
    const link = `link${this.#addresses.size}`;
    ip('netns', 'add', name);
    ip('link', 'add', link, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', name);
    ip('link', 'set', link, 'master', 'eth0', 'up');
    this.#bringUp(name);
  }

  /** The command, run on that host with each `[source, target]` mounted. A target lies in /srv or /run/secrets. */
  on(host, mounts, command) {
    const script = `
      mount -t tmpfs none /srv
      mount -t tmpfs none /run/secrets
      while [ "$1" != -- ]; do
        mkdir -p "$(dirname "$2")"
        if [ -d "$1" ]; then mkdir "$2"; else touch "$2"; fi
        mount --bind "$1" "$2"
        shift 2
      done
      shift
      exec "$@"`;
    const inner = ['sh', '-ec', script, 'sh', ...mounts.flat(), '--', command.program, ...command.arguments];
    return { ...command, program: 'ip', arguments: ['netns', 'exec', host, ...inner] };
  }

  /** What `from` sends to `to` is lost without a word, because it goes to a hardware address that no host has. */
  cutOneWay(from, to) {
    this.#ip(from, 'neigh', 'replace', this.#addresses.get(to), 'lladdr', NOBODY, 'dev', 'eth0', 'nud', 'permanent');
    this.#cuts.push([from, to]);
  }

  cut(host, others) {
    for (const other of others.filter((each) => each !== host)) {
      this.cutOneWay(host, other);
      this.cutOneWay(other, host);
    }
  }

  heal() {
    for (const from of new Set(this.#cuts.splice(0).map(([host]) => host))) {
      this.#ip(from, 'neigh', 'flush', 'dev', 'eth0', 'nud', 'permanent');
    }
  }

  #bringUp(host) {
    const number = this.#addresses.size + 1;
    const address = `10.77.${number >> 8}.${number & 255}`;
    this.#addresses.set(host, address);
    appendFileSync(this.#hostsFile, `${address} ${host}\n`);
    this.#ip(host, 'address', 'add', `${address}/16`, 'dev', 'eth0');
    for (const device of ['lo', 'eth0']) this.#ip(host, 'link', 'set', device, 'up');
  }

  #ip(host, ...args) {
    ip(...(host === HUB ? [] : ['-netns', host]), ...args);
  }
}
