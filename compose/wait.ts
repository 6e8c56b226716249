import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 100;

export interface Patience {
  timeoutMs: number;
  signal?: AbortSignal | undefined;
  /** What to throw when the time is up. */
  failure(): Error;
}

/** Looks until `look` gives something. An error from `look` ends the wait. */
export async function waitFor<T>(
  look: () => T | undefined | false | Promise<T | undefined | false>,
  patience: Patience,
): Promise<T> {
  const deadline = performance.now() + patience.timeoutMs;
  for (;;) {
    patience.signal?.throwIfAborted();
    const found = await look();
    if (found !== undefined && found !== false) return found;
    if (performance.now() > deadline) throw patience.failure();
    await sleep(POLL_MS);
  }
}

/** Keeps the process alive meanwhile, even when it has nothing else to wait for. */
export async function untilAborted(signal: AbortSignal): Promise<void> {
  const keepAlive = setInterval(() => undefined, 3_600_000);
  if (!signal.aborted) await once(signal, 'abort');
  clearInterval(keepAlive);
}
