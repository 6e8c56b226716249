/** What many calls cost: those that wait for a partner in trouble, and those that one instance makes in parallel. */
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { packageFile } from '../common/assets.js';
import { waitFor } from '../compose/wait.js';
import type { Events, Partners } from '../proxy/admin/views.js';
import { closeServer, serve } from '../proxy/listen.js';
import { Client } from './client.js';
import { requireSuccess } from './load.js';
import type { Group } from './sides.js';
import { processorMs } from './usage.js';
import { serveWorker } from './worker.js';
import { ONE_CALL } from './workloads.js';

const TROUBLED = 'ReplicatedWorker';
const PATIENCE_MS = 900_000;
const FILLING_CLIENTS = 32;

export interface BacklogPoint {
  partner: 'sound' | 'hanging' | 'dead';
  waitingCalls: number;
  /** Of one client, whose process calls another partner. */
  otherCallMs: number;
  /** Of one core, with no other load. */
  leaderPercent: number;
}

export interface Backlog {
  points: BacklogPoint[];
  /** From when the partner began to hang until its backlog had drained, by type. */
  events: Record<string, number>;
  drainMs: number;
}

export interface FanOutPoint {
  process: string;
  width: number;
  firstCallMs: number;
  totalMs: number;
}

/** The troubled partner is at `port`. It hangs, dies and comes back, with one call of each instance waiting for it. */
export async function measureBacklog(group: Group, port: number, calls: number): Promise<Backlog> {
  const client = new Client(group.gateway);
  const samples = Math.min(400, calls);
  const measure = async (partner: BacklogPoint['partner']): Promise<BacklogPoint> => {
    const quietMs = Math.min(10_000, 20 * calls);
    await sleep(quietMs / 2);
    const leader = (await group.status())?.leader;
    const pids = group.cluster.replicas.flatMap(({ id, sidecarPid }) => (id === leader && sidecarPid) || []);
    const usedMs = processorMs(pids);
    await sleep(quietMs);
    const leaderPercent = (100 * (processorMs(pids) - usedMs)) / quietMs;
    const { p50Ms } = await requireSuccess((id) => ONE_CALL.perform(client, id), 1, samples);
    return { partner, waitingCalls: (await troubled(group)).callsWaiting, otherCallMs: p50Ms, leaderPercent };
  };

  await requireSuccess((id) => ONE_CALL.perform(client, id), 16, 5 * samples);
  const points = [await measure('sound')];
  await command(group, 'partners', 'pause', TROUBLED);
  await requireSuccess((id) => client.ask('Backlog', 'start', { id, text: 'a' }, ['a']), FILLING_CLIENTS, calls);
  const since = Date.now();
  const hanging = await serve({ listen: `127.0.0.1:${port}` }, 'hanging partner', () => undefined);
  try {
    await command(group, 'partners', 'resume', TROUBLED);
    points.push(await measure('hanging'));
  } finally {
    await closeServer(hanging);
  }
  points.push(await measure('dead'));
  await client.close();
  const drainMs = await drain(group, port, calls);
  const events: Backlog['events'] = {};
  for (const { type, at } of (await read<Events>(group, '/events?limit=1000')).events)
    if (at >= since) events[type] = (events[type] ?? 0) + 1;
  return { points, events, drainMs };
}

/** Every call must arrive once, but for those that the hanging partner left in doubt. */
async function drain(group: Group, port: number, calls: number): Promise<number> {
  const arrived: string[] = [];
  const worker = await serveWorker(port, ({ id }) => arrived.push(id));
  const startedAt = performance.now();
  try {
    const failure = () => new Error(`Only ${arrived.length} of ${calls} calls arrived.`);
    await waitFor(async () => (await troubled(group)).callsUnderWay === 0, { timeoutMs: PATIENCE_MS, failure });
    const expected = calls - (await troubled(group)).callsStuck;
    if (arrived.length !== expected || new Set(arrived).size !== expected) throw failure();
    return performance.now() - startedAt;
  } finally {
    await closeServer(worker);
  }
}

/** Each process runs at a tenth of the width, after a warm-up, and then at the full width. The worker is at `port`. */
export async function measureFanOut(group: Group, port: number, fullWidth: number): Promise<FanOutPoint[]> {
  const client = new Client(group.gateway, PATIENCE_MS);
  let arrivals: { text: string; at: number }[] = [];
  const worker = await serveWorker(port, ({ text }) => arrivals.push({ text, at: performance.now() }));
  const run = async (process: string, width: number): Promise<FanOutPoint> => {
    arrivals = [];
    const startedAt = performance.now();
    const sum = process === 'Gathering' ? (width * (width + 1)) / 2 : 0;
    await client.ask(process, 'start', { id: 'wide', text: String(width) }, [String(width + sum)]);
    const totalMs = performance.now() - startedAt;
    if (arrivals.length !== width || new Set(arrivals.map(({ text }) => text)).size !== width)
      throw new Error(`${process} made ${arrivals.length} calls for ${width} items.`);
    // The slowest engine may still be at work.
    const isQuiet = async () => (await group.status())?.replicas.every((each) => !each.residentInstances);
    await waitFor(isQuiet, { timeoutMs: PATIENCE_MS, failure: () => new Error('An engine did not finish.') });
    return { process, width, firstCallMs: (arrivals[0]?.at ?? NaN) - startedAt, totalMs };
  };
  try {
    await command(group, 'settings', 'set', `requestTimeoutMs=${PATIENCE_MS}`);
    const points: FanOutPoint[] = [];
    for (const process of ['FanOut', 'Gathering']) {
      const narrow: FanOutPoint[] = [];
      while (narrow.length < 5) narrow.push(await run(process, Math.ceil(fullWidth / 10)));
      const median = narrow
        .slice(2)
        .sort((a, b) => a.totalMs - b.totalMs)
        .slice(1, 2);
      points.push(...median, await run(process, fullWidth));
    }
    return points;
  } finally {
    await Promise.all([client.close(), closeServer(worker)]);
  }
}

async function troubled(group: Group): Promise<Partners['partners'][number]> {
  const partner = (await read<Partners>(group, '/partners')).partners.find(({ name }) => name === TROUBLED);
  if (!partner) throw new Error(`The group has no partner ${TROUBLED}.`);
  return partner;
}

async function read<T>(group: Group, path: string): Promise<T> {
  return (await (await group.admin(path))?.json()) as T;
}

function command(group: Group, ...words: string[]): Promise<unknown> {
  return promisify(execFile)(process.execPath, [
    packageFile('bin/lockstep.js'),
    ...words,
    '--state',
    group.stateFolder,
  ]);
}
