import { EXIT_FAILURE } from './exit.js';

/** A Ctrl-C that comes again does not wait for an orderly stop. The children go with the launcher either way. */
export function stopOnSignals(): AbortSignal {
  const stop = new AbortController();
  let firstAt = Infinity;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => {
      // npm passes a terminal's Ctrl-C on, so one key press may come twice.
      if (name === 'SIGINT' && performance.now() - firstAt > 1000) process.exit(EXIT_FAILURE);
      firstAt = Math.min(firstAt, performance.now());
      stop.abort();
    });
  }
  return stop.signal;
}
