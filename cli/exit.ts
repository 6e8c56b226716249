import { LockstepError } from '../common/errors.js';

export const EXIT_FAILURE = 1;
export const EXIT_WRONG_CALL = 2;
export const WRONG_CALL = 'wrong-call';

/** The command line itself is at fault. */
export function wrongCall(message: string): LockstepError {
  return new LockstepError(WRONG_CALL, message);
}
