import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from './client.js';
import { flood, type FloodSample, type FloodTarget } from './flood.js';
import { closedLoop, latencyOf, throughputOf, type Sample, type Task } from './load.js';
import type { Group } from './sides.js';

const MULTIPLE = 10;
const CLIENTS = 32;
const RECOVERY_MS = 5000;
const PROBES = 30;
/** What load alone must never cause. */
const ALARMS = ['takeover', 'replicaDown', 'engineDown', 'engineRestarted', 'clockWrong', 'setAside'];

export const FLOOD_TARGETS: FloodTarget[] = [
  { service: 'TenCalls', ending: '.'.repeat(10) },
  { service: 'OneCall', ending: '.' },
];

export interface Overload {
  service: string;
  peakPerSecond: number;
  offeredPerSecond: number;
  servedPerSecond: number;
  successP99Ms: number;
  refusalP50Ms: number;
  refusalP99Ms: number;
  /** Neither served nor refused with Retry-After. */
  failed: number;
  alarms: string[];
  /** Of one client, before the load and five seconds after it. */
  beforeP50Ms: number;
  afterP50Ms: number;
}

/** Finds the peak with clients that wait for their replies, and then offers ten times as much through one gateway. */
export async function measureOverload(group: Group, target: FloodTarget, durationMs: number): Promise<Overload> {
  const client = new Client(group.gateway);
  const text = 'x'.repeat(1000);
  const task: Task = (id) => client.ask(target.service, 'start', { id, text }, [text + target.ending]);
  const alarmsBefore = (await alarmsOf(group)).length;
  await loadFor(task, durationMs / 2);
  const peakPerSecond = throughputOf(await loadFor(task, durationMs / 6));
  const before = latencyOf(await closedLoop(task, 1, PROBES));

  const offeredPerSecond = MULTIPLE * peakPerSecond;
  const ended = sleep(durationMs + RECOVERY_MS);
  const samples = await flood(group.gateway, target, offeredPerSecond, durationMs);
  await ended;
  const after = latencyOf(await closedLoop(task, 1, PROBES));
  await client.close();

  const refusals = latencyOf(samples.filter(({ isRefused }) => isRefused).map((each) => ({ ...each, failed: false })));
  const isServedInTime = (sample: FloodSample) => !sample.failed && sample.startMs + sample.durationMs <= durationMs;
  return {
    ...{ service: target.service, peakPerSecond, offeredPerSecond },
    servedPerSecond: (samples.filter(isServedInTime).length * 1000) / durationMs,
    successP99Ms: latencyOf(samples).p99Ms,
    refusalP50Ms: refusals.p50Ms,
    refusalP99Ms: refusals.p99Ms,
    failed: samples.filter(({ failed, isRefused }) => failed && !isRefused).length + before.failed + after.failed,
    alarms: (await alarmsOf(group)).slice(alarmsBefore),
    beforeP50Ms: before.p50Ms,
    afterP50Ms: after.p50Ms,
  };
}

/** The types of the events that load must not cause, oldest first. */
export async function alarmsOf(group: Group): Promise<string[]> {
  const response = await group.admin('/events?severity=warning&limit=1000');
  const { events } = (await response?.json()) as { events: { type: string }[] };
  return events.flatMap(({ type }) => (ALARMS.includes(type) ? type : []));
}

/** Each client begins a task when its last has ended, until the time is up. */
async function loadFor(task: Task, durationMs: number): Promise<Sample[]> {
  const origin = performance.now();
  const samples: Sample[] = [];
  const client = async () => {
    for (let startMs; (startMs = performance.now() - origin) < durationMs;)
      samples.push(...(await closedLoop(task, 1, 1)).map((sample) => ({ ...sample, startMs })));
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return samples;
}
