import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { LockstepError } from '../common/errors.js';
import { untilAnswers } from './answers.js';
import { LocalEngine } from './engine.js';
import { tryLock } from '../common/lock.js';
import { isFree } from './ports.js';
import { ensureRuntime } from './runtime.js';
import { Supervisor } from './supervisor.js';
import { timeZoneOfFolder } from '../proxy/kinds/ode/time-zone.js';
import { untilAborted } from './wait.js';

/** A file of this name in the engine's folder asks for an empty engine. A sidecar in another container can make it. */
export const RESTART_FILE = 'restart';
const RESTART_POLL_MS = 200;
const RESTART_AFTER_MS = 1000;

export interface LoneEngineOptions {
  folder: string;
  port: number;
  signal: AbortSignal;
  say: (line: string) => void;
  ready: (engine: LocalEngine) => void;
}

/** Keeps the bundled engine running on loopback, for a sidecar that someone else starts, until `signal` is aborted. */
export async function runLoneEngine(options: LoneEngineOptions): Promise<void> {
  const { port, signal, say } = options;
  const folder = resolve(options.folder);
  mkdirSync(folder, { recursive: true });
  const lock = tryLock(join(folder, 'lock'));
  if (!lock) throw new LockstepError('already-running', `Another engine is already running in ${folder}.`);
  if (!(await isFree(port))) throw new LockstepError('port-taken', `Port ${port} is already in use.`);

  const timeZone = timeZoneOfFolder(folder);
  const engine = new LocalEngine(await ensureRuntime(options), {
    folder,
    port,
    profile: 'replica',
    timeZone,
    isAlone: true,
  });
  const restartFile = join(folder, RESTART_FILE);
  const supervised = new Supervisor({ restartAfterMs: RESTART_AFTER_MS, say }).add({
    name: 'the engine',
    outputFile: join(folder, 'output.log'),
    graceMs: 0,
    prepare() {
      rmSync(restartFile, { force: true });
      return engine.prepare();
    },
  });
  supervised.start();
  const poll = setInterval(() => void (existsSync(restartFile) && supervised.replace()), RESTART_POLL_MS);
  try {
    await untilAnswers('The engine', engine, AbortSignal.any([signal, supervised.failing]));
    options.ready(engine);
    await untilAborted(signal);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    clearInterval(poll);
    await supervised.stop();
    lock.release();
  }
}
