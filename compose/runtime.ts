import { existsSync, readFileSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { digestOf } from '../common/digest.js';
import { LockstepError } from '../common/errors.js';
import { packageFile } from '../common/assets.js';
import { javaProgram } from './java.js';
import { tryLock } from '../common/lock.js';
import { fetchArtifacts } from './maven.js';
import { runTool, type Tool } from './tool.js';
import { waitFor } from './wait.js';

const FETCH_TIMEOUT_MS = 30 * 60_000;
const DATABASE_ZIP = 'ode-dao-jpa-ojpa-derby-1.3.6.zip';
const JAVAC = ['--module', 'jdk.compiler/com.sun.tools.javac.Main'];
const JAR = ['--module', 'jdk.jartool/sun.tools.jar.Main'];

/** The Java programs of a local group, as folders in the user's cache. */
export interface Runtime {
  ode: string;
  /** ODE's empty Derby database. */
  database: string;
  zookeeper: string;
  hostJar: string;
}

export interface FetchOptions {
  say?: (line: string) => void;
  signal?: AbortSignal;
}

export function cacheFolder(): string {
  const { LOCKSTEP_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(LOCKSTEP_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'lockstep'));
}

function java(): Tool {
  const program = javaProgram();
  const where = process.env.JAVA_HOME ? `at ${program}, where JAVA_HOME points` : 'on the PATH';
  const remedy = 'Install a JDK, version 17 (Debian: apt install default-jdk-headless), and try again.';
  return { program, missing: `Java was not found ${where}. Apache ODE and ZooKeeper need it. ${remedy}` };
}

export function requireJava(): Promise<void> {
  return runTool(java(), ['-version']);
}

/** Fetches and builds what is not yet in the cache. */
export async function ensureRuntime(options: FetchOptions = {}): Promise<Runtime> {
  await requireJava();
  const { say, signal } = options;
  const source = (name: string) => packageFile(`compose/java/${name}`);

  const odeList = source('ode-artifacts.txt');
  const ode = await cached('ode', [odeList], options, async (folder) => {
    say?.(`Fetching Apache ODE through Maven into ${cacheFolder()} (about 40 MB, only this once)`);
    await fetchArtifacts(odeList, folder, { signal, onLine: say });
    await runTool(java(), [...JAR, '--extract', '--file', DATABASE_ZIP], { cwd: folder, signal });
  });

  const zookeeperList = source('zookeeper-artifacts.txt');
  const zookeeper = await cached('zookeeper', [zookeeperList], options, async (folder) => {
    say?.('Fetching ZooKeeper through Maven (about 7 MB, only this once)');
    await fetchArtifacts(zookeeperList, folder, { signal, onLine: say });
  });

  const sources = [source('OdeHost.java'), source('Tethered.java')];
  const host = await cached('host', sources, options, (folder) => compileHost(sources, ode, folder, signal));
  return { ode, database: join(ode, 'derby-jpadb'), zookeeper, hostJar: join(host, 'host.jar') };
}

/** The folder of PostgreSQL's JDBC driver. */
export function ensurePostgresDriver(options: FetchOptions): Promise<string> {
  const list = packageFile('compose/java/postgres-artifacts.txt');
  return cached('postgres', [list], options, (folder) => fetchArtifacts(list, folder, { signal: options.signal }));
}

async function compileHost(sources: string[], ode: string, folder: string, signal?: AbortSignal): Promise<void> {
  const classes = join(folder, 'classes');
  const target = ['-source', '11', '-target', '11', '-proc:none', '-nowarn'];
  await runTool(java(), [...JAVAC, ...target, '-cp', await tomcatJar(ode), '-d', classes, ...sources], { signal });
  await runTool(java(), [...JAR, '--create', '--file', join(folder, 'host.jar'), '-C', classes, '.'], { signal });
}

async function tomcatJar(ode: string): Promise<string> {
  return join(ode, (await readdir(ode)).find((name) => name.startsWith('tomcat-embed-core')) ?? '');
}

/**
 * A folder of the cache, named by what it is made from. It appears whole or not at all, and one process makes it
 * while the others wait.
 */
export async function cached(
  name: string,
  inputs: string[],
  { say, signal }: FetchOptions,
  make: (folder: string) => Promise<void>,
): Promise<string> {
  const digest = digestOf(Buffer.concat(inputs.map((file) => readFileSync(file))));
  const folder = join(cacheFolder(), `${name}-${digest.slice(0, 12)}`);
  if (existsSync(folder)) return folder;

  const unfinished = join(dirname(folder), 'unfinished');
  await mkdir(dirname(folder), { recursive: true });
  const lock = await lockCache(say, signal);
  try {
    if (existsSync(folder)) return folder;
    await mkdir(unfinished, { recursive: true });
    // A name of its own: the Maven of a run that was killed may still be writing.
    const draft = join(await mkdtemp(join(unfinished, 'run-')), basename(folder));
    await mkdir(draft);
    await make(draft);
    await rename(draft, folder);
    return folder;
  } finally {
    await rm(unfinished, { recursive: true, force: true, maxRetries: 3 });
    lock.release();
  }
}

async function lockCache(say: FetchOptions['say'], signal?: AbortSignal) {
  const file = join(cacheFolder(), 'lock');
  const lock = tryLock(file);
  if (lock) return lock;
  say?.(`Waiting for another Lockstep that is filling ${cacheFolder()}`);
  return waitFor(() => tryLock(file), {
    timeoutMs: FETCH_TIMEOUT_MS,
    signal,
    failure: () => new LockstepError('cache-busy', `Another process has held ${file} for half an hour. Stop it.`),
  });
}
