import { CommanderError } from 'commander';
import { LockstepError, messageOf } from '../common/errors.js';
import { createProgram } from './program.js';
import { EXIT_FAILURE, EXIT_WRONG_CALL, WRONG_CALL } from './exit.js';
import { printable } from './output.js';

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_WRONG_CALL;
  return error instanceof LockstepError && error.code === WRONG_CALL ? EXIT_WRONG_CALL : EXIT_FAILURE;
}

function report(error: unknown): void {
  if (error instanceof CommanderError) return; // It has spoken for itself.
  const message = messageOf(error);
  console.error(`lockstep: ${printable(message)}`);
  if (process.env.LOCKSTEP_DEBUG) console.error(error);
  if (process.argv.includes('--json')) {
    console.log(JSON.stringify({ error: { code: error instanceof LockstepError ? error.code : 'failed', message } }));
  }
}

// A reader such as `head` may go away before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await createProgram().parseAsync();
} catch (error) {
  report(error);
  process.exitCode = exitCodeOf(error);
}
