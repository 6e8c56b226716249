import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Calls `check` until it neither throws nor gives `false`, and returns what it gave.
 * When the time is up, its last error is the test's failure.
 */
export async function eventually(check, { timeoutMs = 60_000, intervalMs = 50 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      const result = await check();
      if (result === false) throw new Error(`still false after ${timeoutMs} ms: ${check}`);
      return result;
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(intervalMs);
  }
}
