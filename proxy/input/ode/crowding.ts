import { readFileSync } from 'node:fs';
import { cpus, loadavg } from 'node:os';

/** However crowded the machine or the engine is, at least this share of the time counts, so a hang is still found. */
const LEAST_SHARE = 1 / 16;

let processors: number | undefined;

/** How many threads want each of this machine's processors. The engine runs on the same machine as its sidecar. */
export function crowding(): number {
  processors ??= Math.max(1, cpus().length);
  return runnableThreads() / processors;
}

/** The part of a stretch of time that one of so many rivals can have had for its own work. */
export function fairShareMs(passedMs: number, rivals: number): number {
  return passedMs * Math.max(LEAST_SHARE, 1 / Math.max(1, rivals));
}

/** Linux tells how many there are now, the asking one included. Other systems give the last minute's average. */
function runnableThreads(): number {
  try {
    const now = /(\d+)\/\d+/.exec(readFileSync('/proc/loadavg', 'latin1'));
    return now ? Number(now[1]) - 1 : 0;
  } catch {
    return loadavg()[0] ?? 0;
  }
}
