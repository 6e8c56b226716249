import { join } from 'node:path';
import { LocalEngine } from '../../dist/compose/engine.js';
import { deployPlain } from '../../dist/compose/plain-units.js';
import { ensureRuntime } from '../../dist/compose/runtime.js';
import { freePort } from './ports.js';
import { scratchFolder } from './scratch.js';
import { TestServer } from './server.js';

/**
 * Starts one real ODE. `mode` is `replica` (tuned for a sidecar, and empty after each restart), or `logging` or
 * `memory` (plain ODE). `units` are folders that it deploys as they are, as does `deploy(units)` later.
 * The result is a `TestServer` with `url`, `port`, `processesDir` and `logFile`.
 */
export async function startEngine({ mode = 'replica', units = [], port, timeZone } = {}) {
  const folder = scratchFolder('engine');
  port ??= await freePort();
  const engine = new LocalEngine(await ensureRuntime(), {
    folder,
    port,
    timeZone,
    profile: mode === 'replica' ? 'replica' : 'plain',
  });
  const server = new TestServer(engine, join(folder, 'output.log'));
  const deploy = (folders) => deployPlain(engine, folders, { inMemory: mode === 'memory' });
  try {
    await Promise.all([server.start(), deploy(units)]);
  } catch (error) {
    await server.stop();
    throw error;
  }
  const { url, processesDir, logFile } = engine;
  return Object.assign(server, { url, port, processesDir, logFile, deploy });
}

let shared;

/** One plain ODE with its database, in UTC, for all tests that compare with it. Deploy units with names of your own. */
export function sharedLoggingEngine() {
  return (shared ??= startEngine({ mode: 'logging', timeZone: 'Etc/UTC' }));
}

export async function stopSharedEngine() {
  await (await shared?.catch(() => undefined))?.stop();
}
