import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';

const TIMEOUT_MS = 120_000;

/** Runs the operator's command. Whether it helped is for the health check to find out. */
export async function runRestartCommand([program = '', ...parameters]: string[], logger: Logger): Promise<void> {
  try {
    await promisify(execFile)(program, parameters, { timeout: TIMEOUT_MS, killSignal: 'SIGKILL' });
  } catch (error) {
    logger.error({ program, error: messageOf(error) }, "the engine's restart command failed");
  }
}
