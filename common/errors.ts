import type { ErrorCode } from './error-codes.js';

/** A failure that a user can act on: `code` is stable, and the message names the cause and the remedy. */
export class LockstepError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.name = 'LockstepError';
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Checked in production too: going on with a broken invariant could release a wrong output. */
export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${what}`);
}
