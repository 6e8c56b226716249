import type { Clock } from '../coordinator/ports.js';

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
    let timer: NodeJS.Timeout;
    const wait = (leftMs: number) => {
      const isLast = leftMs <= MAX_TIMEOUT_MS;
      timer = isLast ? setTimeout(task, leftMs) : setTimeout(wait, MAX_TIMEOUT_MS, leftMs - MAX_TIMEOUT_MS);
    };
    wait(Math.ceil(delayMs));
    return () => clearTimeout(timer);
  },
};
