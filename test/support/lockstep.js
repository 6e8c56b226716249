import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { packageFile } from '../../dist/common/assets.js';

/** A running `lockstep` command. `stdout` and `stderr` grow as it writes, and `ended` resolves with its exit code. */
export function spawnLockstep(args, { env, cwd, program = packageFile('bin/lockstep.js') } = {}) {
  const child = spawn(process.execPath, [program, ...args.map(String)], {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const killWithTests = () => child.kill('SIGKILL');
  process.once('exit', killWithTests);
  const run = { child, stdout: '', stderr: '', over: false };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (run[name] += text));
  run.ended = once(child, 'close').then(([code]) => {
    process.off('exit', killWithTests);
    run.over = true;
    return code;
  });
  return run;
}

/** Runs a `lockstep` command to its end. */
export async function runLockstep(args, options) {
  const run = spawnLockstep(args, options);
  const code = await run.ended;
  return { code, stdout: run.stdout, stderr: run.stderr };
}
