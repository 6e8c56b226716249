import { Client } from './client.js';
import { closedLoop, latencyOf, openLoop, throughputOf, type Latency } from './load.js';
import type { Group } from './sides.js';
import { mapRoles, peakMegabytesDuring, processorMs, type ByRole } from './usage.js';
import { ONE_CALL, REQUEST_REPLY, type Workload } from './workloads.js';

/** For a workload of weight 1. Every side gets the same counts, so every JVM is equally warm. */
export interface Effort {
  warmUp: number;
  oneClient: number;
  peak: number;
  fixedRateMs: number;
}

/** Low enough for the slowest side. */
const FIXED_RATE_PER_SECOND = 40;
/** Plain in-memory ODE now and then never answers a conversation. */
const PATIENCE_MS = 15_000;
const FIRST_WARM_UP = 2000;

export interface ResponseTimes {
  side: string;
  workload: string;
  oneClient: Latency;
  fixedRate: Latency & { perSecond: number };
  peak: Latency & { perSecond: number };
  /** Of all processes of a kind together, for one unit of work at one client. */
  processorMs: ByRole<number>;
  /** Of the largest process of a kind, at peak load. */
  megabytes: ByRole<number>;
  /** At one client: the mean of each duration that the first sidecar's metrics give. */
  meanMs: Record<string, number>;
}

/** Before any workload, so that the first does not pay for the compilers. */
export async function warmUp(group: Group): Promise<void> {
  const client = new Client(group.gateway);
  for (const workload of [ONE_CALL, REQUEST_REPLY]) {
    await closedLoop((id) => workload.perform(client, id), 8, FIRST_WARM_UP / workload.weight);
  }
  await client.close();
}

export async function measure(side: string, group: Group, workload: Workload, effort: Effort): Promise<ResponseTimes> {
  const client = new Client(group.gateway, PATIENCE_MS);
  const task = (id: string) => workload.perform(client, id);
  const scaled = (count: number) => Math.max(4, Math.round(count / workload.weight));
  const { pids } = group;
  try {
    await closedLoop(task, 1, 1);
    await closedLoop(task, Math.min(4, workload.clients), scaled(effort.warmUp));

    const [timingsBefore, processorBefore] = [await timingsOf(group), mapRoles(pids, processorMs)];
    const oneClient = latencyOf(await closedLoop(task, 1, scaled(effort.oneClient)));
    const spent = mapRoles(pids, (each, role) => (processorMs(each) - processorBefore[role]) / oneClient.count);
    const meanMs = meansBetween(timingsBefore, await timingsOf(group));

    const perSecond = FIXED_RATE_PER_SECOND / workload.weight;
    const fixedRate = { ...latencyOf(await openLoop(task, perSecond, effort.fixedRateMs)), perSecond };
    const [samples, megabytes] = await peakMegabytesDuring(
      pids,
      closedLoop(task, workload.clients, scaled(effort.peak)),
    );
    const peak = { ...latencyOf(samples), perSecond: throughputOf(samples) };
    return { side, workload: workload.name, oneClient, fixedRate, peak, processorMs: spent, megabytes, meanMs };
  } finally {
    await client.close();
  }
}

type Timings = Map<string, { sum: number; count: number }>;

async function timingsOf(group: Group): Promise<Timings> {
  const timings: Timings = new Map();
  const metrics = (await (await group.admin('/metrics'))?.text()) ?? '';
  for (const [, name = '', part, value] of metrics.matchAll(/^lockstep_(\w+)_seconds_(sum|count)\S* (\S+)$/gm)) {
    const timing = timings.get(name) ?? { sum: 0, count: 0 };
    timing[part === 'sum' ? 'sum' : 'count'] += Number(value);
    timings.set(name, timing);
  }
  return timings;
}

function meansBetween(before: Timings, after: Timings): Record<string, number> {
  const means = Array.from(after, ([name, { sum, count }]) => {
    const earlier = before.get(name) ?? { sum: 0, count: 0 };
    return [name, ((sum - earlier.sum) * 1000) / (count - earlier.count)] as const;
  });
  return Object.fromEntries(means.filter(([, mean]) => Number.isFinite(mean)));
}
