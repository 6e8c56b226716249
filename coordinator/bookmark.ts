/** Whether a state was folded from the log that is there now. A state from any other history must not act. */
import { LockstepError } from '../common/errors.js';
import { readRecord, type LogRecord } from './entries.js';
import type { Group } from './model.js';

interface IncarnationName {
  id: string;
  number: number;
}

/** Where a state stands, and in which history. */
export interface Bookmark {
  position: number;
  /** Absent in the first incarnation. */
  incarnation?: IncarnationName;
  /** The mark of the record before `position`. Absent at level 1. */
  lastRecord?: string;
}

export interface LogFacts {
  first: number;
  incarnation?: IncarnationName;
  /** The record before the bookmark's position, if the log holds it. */
  recordBefore?: Buffer;
}

export interface Misfit {
  code: 'log-lost' | 'log-replaced' | 'log-diverged';
  what: string;
}

const REMEDIES: Record<Misfit['code'], string> = {
  'log-lost':
    'Check zookeeper.servers, zookeeper.root and group. If the data is gone, run "lockstep recover". Never put an older copy of it back.',
  'log-replaced': 'To rejoin, stop this sidecar and run "lockstep recover --join".',
  'log-diverged':
    'ZooKeeper or this disk was put back from a copy, so calls may be repeated: see "A site was put back from file copies" in the recovery guide.',
};

/** Tells records at one position apart without reading their bytes, which the fold never sees. */
export function markOf({ by, at }: LogRecord, sizeBytes: number): string {
  return `${by} ${at} ${sizeBytes}`;
}

export function bookmarkOf({ position, group }: { position: number; group: Readonly<Group> }): Bookmark {
  return { position, incarnation: group.incarnation, lastRecord: group.lastRecord };
}

export function misfitOf(bookmark: Bookmark, log: LogFacts | undefined): Misfit | undefined {
  const { position, incarnation, lastRecord } = bookmark;
  if (position === 0) return undefined;
  if (!log) return { code: 'log-lost', what: `has read up to position ${position}, and ZooKeeper holds no log` };
  if (log.incarnation?.id !== incarnation?.id) {
    const [own, logs] = [incarnation?.number ?? 1, log.incarnation?.number ?? 1];
    const what = `belongs to incarnation ${own}, and the log to ${own === logs ? 'another ' : ''}incarnation ${logs}`;
    return { code: own > logs ? 'log-lost' : 'log-replaced', what };
  }
  if (!log.recordBefore) {
    const what = `has read up to position ${position}, and the log ends before that`;
    return position > log.first ? { code: 'log-lost', what } : undefined;
  }
  const record = readRecord(log.recordBefore);
  if (lastRecord === undefined || !record || markOf(record, log.recordBefore.length) === lastRecord) return undefined;
  return { code: 'log-diverged', what: `has read another record at position ${position - 1} than the log holds` };
}

export function errorOf({ code, what }: Misfit, path: string): LockstepError {
  return new LockstepError(code, `The log at ${path} is not used: this sidecar's store ${what}. ${REMEDIES[code]}`);
}
