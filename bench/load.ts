import { setTimeout as sleep } from 'node:timers/promises';
import { WrongReply } from './client.js';

export interface Sample {
  /** Since the load began. */
  startMs: number;
  durationMs: number;
  failed: boolean;
}

export interface Latency {
  p50Ms: number;
  p99Ms: number;
  count: number;
  failed: number;
}

export type Task = (id: string) => Promise<void>;

const runName = Date.now().toString(36);
let tasksBegun = 0;

async function timed(task: Task, origin: number, startedAt: number): Promise<Sample> {
  const failed = await task(`${runName}-${tasksBegun++}`).then(
    () => false,
    (error: unknown) => {
      if (error instanceof WrongReply) throw error;
      return true;
    },
  );
  return { startMs: startedAt - origin, durationMs: performance.now() - startedAt, failed };
}

/** Each client begins its next task when its last has ended, until `count` tasks have begun. */
export async function closedLoop(task: Task, clients: number, count: number): Promise<Sample[]> {
  const origin = performance.now();
  const samples: Sample[] = [];
  let begun = 0;
  const client = async () => {
    while (begun++ < count) samples.push(await timed(task, origin, performance.now()));
  };
  await Promise.all(Array.from({ length: clients }, client));
  return samples;
}

/** A closed loop in which no task may fail. */
export async function requireSuccess(task: Task, clients: number, count: number): Promise<Latency> {
  const latency = latencyOf(await closedLoop(task, clients, count));
  if (latency.failed > 0) throw new Error(`${latency.failed} of ${count} requests failed.`);
  return latency;
}

/** Tasks begin on a fixed schedule, however slow the answers, so that a stall shows in full. */
export async function openLoop(task: Task, perSecond: number, durationMs: number): Promise<Sample[]> {
  const origin = performance.now();
  const samples: Promise<Sample>[] = [];
  for (let dueMs = 0; dueMs < durationMs; dueMs += 1000 / perSecond) {
    const earlyMs = origin + dueMs - performance.now();
    if (earlyMs > 0) await sleep(earlyMs);
    const sample = timed(task, origin, performance.now());
    sample.catch(() => undefined);
    samples.push(sample);
  }
  return Promise.all(samples);
}

export function latencyOf(samples: Sample[]): Latency {
  const sorted = samples.flatMap((sample) => (sample.failed ? [] : sample.durationMs)).sort((a, b) => a - b);
  const quantile = (share: number) => sorted[Math.ceil(share * sorted.length) - 1] ?? NaN;
  return { p50Ms: quantile(0.5), p99Ms: quantile(0.99), count: samples.length, failed: samples.length - sorted.length };
}

/** Tasks that succeeded, a second, over one or more loads. Each lasts until its last success. */
export function throughputOf(...loads: Sample[][]): number {
  const successes = loads.map((samples) => samples.filter(({ failed }) => !failed));
  const lengthOf = (samples: Sample[]) =>
    samples.reduce((end, each) => Math.max(end, each.startMs + each.durationMs), 0);
  return (successes.flat().length * 1000) / successes.reduce((sum, samples) => sum + lengthOf(samples), 0);
}

/** The longest time in which no task succeeded. */
export function longestStallMs(samples: Sample[]): number {
  const ends = samples
    .flatMap(({ failed, startMs, durationMs }) => (failed ? [] : startMs + durationMs))
    .sort((a, b) => a - b);
  const lastStartMs = samples.at(-1)?.startMs ?? 0;
  return [...ends, lastStartMs].reduce((longest, end, index) => Math.max(longest, end - (ends[index - 1] ?? 0)), 0);
}
