import type { z } from 'zod';
import type { ErrorCode } from './error-codes.js';
import { LockstepError } from './errors.js';

function keyOf(path: PropertyKey[]): string {
  return path
    .map((step, index) => (typeof step === 'number' ? `[${step}]` : `${index > 0 ? '.' : ''}${String(step)}`))
    .join('');
}

function describe(issue: z.core.$ZodIssue): string[] {
  if (issue.code === 'unrecognized_keys') return issue.keys.map((key) => `${keyOf([...issue.path, key])}: unknown key`);
  const missing = issue.code === 'invalid_type' && issue.input === undefined;
  return [`${keyOf(issue.path) || 'the top level'}: ${missing ? 'is required' : issue.message}`];
}

export function invalid(code: ErrorCode, what: string, problems: string[]): LockstepError {
  return new LockstepError(code, `${what} is not valid:\n${problems.map((problem) => `  ${problem}`).join('\n')}`);
}

/** Throws an error that names each wrong key. It quotes no value, since that may be a secret. */
export function validated<T>(schema: z.ZodType<T>, value: unknown, code: ErrorCode, what: string): T {
  const result = schema.safeParse(value, { reportInput: true });
  if (result.success) return result.data;
  throw invalid(code, what, result.error.issues.flatMap(describe));
}
