import { readFileSync } from 'node:fs';

export const ROLES = ['engine', 'sidecar', 'zookeeper'] as const;
export type Role = (typeof ROLES)[number];
export type ByRole<T> = Record<Role, T>;

/** Linux counts processor time in hundredths of a second. */
const TICK_MS = 10;

export function mapRoles<A, B>(values: ByRole<A>, convert: (value: A, role: Role) => B): ByRole<B> {
  return Object.fromEntries(ROLES.map((role) => [role, convert(values[role], role)])) as ByRole<B>;
}

/** Empty where there is no /proc, which makes the figures NaN. */
function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

/** Of all these processes together, user and system. */
export function processorMs(pids: number[]): number {
  return pids.reduce((sum, pid) => {
    const fields = procFile(pid, 'stat').split(') ').at(-1)?.split(' ') ?? [];
    return sum + (Number(fields[11]) + Number(fields[12])) * TICK_MS;
  }, 0);
}

/** What all these processes together have sent to a disk. */
export function bytesWritten(pids: number[]): number {
  return pids.reduce((sum, pid) => sum + Number(/^write_bytes: (\d+)/m.exec(procFile(pid, 'io'))?.[1]), 0);
}

/** Resident memory of the largest of these processes. */
export function largestMegabytes(pids: number[]): number {
  const kilobytes = pids.map((pid) => Number(/VmRSS:\s+(\d+)/.exec(procFile(pid, 'status'))?.[1]));
  return (Math.max(0, ...kilobytes) * 1024) / 1e6;
}

/** The most that each kind of process held while the work ran. Processes may come and go meanwhile. */
export async function peakMegabytesOf<Kind extends string, T>(
  pids: () => Record<Kind, number[]>,
  work: Promise<T>,
): Promise<[T, Record<Kind, number>]> {
  const peak = {} as Record<Kind, number>;
  const look = () => {
    for (const [kind, each] of Object.entries(pids()) as [Kind, number[]][]) {
      const readings = [peak[kind], ...each.map((pid) => largestMegabytes([pid]))].filter((megabytes) => megabytes > 0);
      peak[kind] = readings.length > 0 ? Math.max(...readings) : NaN;
    }
  };
  look();
  const timer = setInterval(look, 200);
  const result = await work.finally(() => clearInterval(timer));
  look();
  return [result, peak];
}

/** The processes that this one has started, or those of them whose command line has a certain word. */
export function childrenOf(pid: number, word?: string): number[] {
  const children = procFile(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);
  return children.filter((child) => word === undefined || procFile(child, 'cmdline').split('\0').includes(word));
}
