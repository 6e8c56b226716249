import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { LockstepError, messageOf } from '../../common/errors.js';

const TIMEOUT_MS = 120_000;

/** Runs `engine.restartCommand`, with no shell. Rejects with `restart-failed`. */
export async function runRestartCommand([program = '', ...args]: string[]): Promise<void> {
  try {
    await promisify(execFile)(program, args, { timeout: TIMEOUT_MS, killSignal: 'SIGKILL' });
  } catch (error) {
    throw new LockstepError('restart-failed', `engine.restartCommand failed: ${messageOf(error).trim()}`);
  }
}
