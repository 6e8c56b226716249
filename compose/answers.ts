import { LockstepError } from '../common/errors.js';
import { waitFor } from './wait.js';

export const START_TIMEOUT_MS = 300_000;

export async function untilAnswers(name: string, server: { answers(): Promise<boolean> }, signal: AbortSignal) {
  await waitFor(() => server.answers(), {
    timeoutMs: START_TIMEOUT_MS,
    signal,
    failure: () => new LockstepError('not-ready', `${name} runs, but has not begun to answer.`),
  });
}
