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

/** Resident memory of the largest of these processes. */
export function largestMegabytes(pids: number[]): number {
  const kilobytes = pids.map((pid) => Number(/VmRSS:\s+(\d+)/.exec(procFile(pid, 'status'))?.[1]));
  return (Math.max(0, ...kilobytes) * 1024) / 1e6;
}

/** The most that each kind of process held while the work ran. */
export async function peakMegabytesDuring<T>(pids: ByRole<number[]>, work: Promise<T>): Promise<[T, ByRole<number>]> {
  let peak = mapRoles(pids, largestMegabytes);
  const look = () => (peak = mapRoles(pids, (each, role) => Math.max(peak[role], largestMegabytes(each))));
  const timer = setInterval(look, 200);
  const result = await work.finally(() => clearInterval(timer));
  return [result, look()];
}
