import type { Clock } from '../replica/ports/clock.js';

/** Node fires a longer timeout at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  elapsed: () => performance.now(),
  after(delayMs, task) {
    if (delayMs <= 0) {
      const immediate = setImmediate(task);
      return () => clearImmediate(immediate);
    }
    const dueAt = performance.now() + delayMs;
    const leftMs = () => Math.max(0, Math.ceil(dueAt - performance.now()));
    // Node counts in whole milliseconds, so its timeout can come up to one too early.
    const check = () => (leftMs() === 0 ? task() : wait());
    const wait = () => (timer = setTimeout(check, Math.min(leftMs(), MAX_TIMEOUT_MS)));
    let timer: NodeJS.Timeout;
    wait();
    return () => clearTimeout(timer);
  },
};
