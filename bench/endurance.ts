import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../compose/wait.js';
import { inspectLog } from '../coordinator/zookeeper/inspect.js';
import { Client } from './client.js';
import { requireSuccess } from './load.js';
import type { Group } from './sides.js';
import { largestMegabytes } from './usage.js';
import { CONVERSATION_STEPS, REQUEST_REPLY } from './workloads.js';

const CLIENTS = 16;
const PROBES = 200;
/** Long enough for a checkpoint and the truncation that follows it. */
const SETTLE_MS = 2000;

export interface HistoryPoint {
  finishedRequests: number;
  p50Ms: number;
  sidecarMegabytes: number;
  zookeeperNodes: number;
}

export interface OpenPoint {
  openInstances: number;
  /** From the SIGKILL of an engine until its replica is live again. */
  rebuildMs: number;
  /** How many instances the rebuilt engine held by then. It replays the rest on their next request. */
  replayedAtOnce: number;
  /** To go on with every one of them, once another replica is frozen so that the rebuilt one must vote. */
  continueAllMs: number;
  sidecarMegabytes: number;
}

/** Finished requests must leave nothing behind in memory or in ZooKeeper, even with an old instance still open. */
export async function measureHistory(group: Group, totals: number[]): Promise<HistoryPoint[]> {
  const client = new Client(group.gateway);
  const task = (id: string) => REQUEST_REPLY.perform(client, id);
  await CONVERSATION_STEPS.start(client, 'oldest');
  const points: HistoryPoint[] = [];
  for (const total of totals) {
    await requireSuccess(task, CLIENTS, total - PROBES - (points.at(-1)?.finishedRequests ?? 0));
    const { p50Ms } = await requireSuccess(task, 1, PROBES);
    await sleep(SETTLE_MS);
    const log = await inspectLog(group.cluster.zookeeper[0]?.address ?? '', { root: '/lockstep', group: 'default' });
    const sidecarMegabytes = largestMegabytes(group.pids.sidecar);
    points.push({ finishedRequests: total, p50Ms, sidecarMegabytes, zookeeperNodes: log?.nodeCount ?? NaN });
  }
  await CONVERSATION_STEPS.add(client, 'oldest');
  await client.close();
  return points;
}

export async function measureOpenInstances(group: Group, openInstances: number): Promise<OpenPoint> {
  const client = new Client(group.gateway);
  const forAll = (step: keyof typeof CONVERSATION_STEPS) => {
    let next = 0;
    return requireSuccess(
      () => CONVERSATION_STEPS[step](client, `open-${openInstances}-${next++}`),
      CLIENTS,
      openInstances,
    );
  };
  await forAll('start');
  const sidecarMegabytes = largestMegabytes(group.pids.sidecar);

  const [, frozen, rebuilt] = group.cluster.replicas;
  if (!frozen?.enginePid || !frozen.sidecarPid || !rebuilt?.enginePid)
    throw new Error('The group must have three running replicas.');
  const own = async () => (await group.status(rebuilt))?.replicas.find(({ id }) => id === rebuilt.id);
  const patience = { timeoutMs: 300_000, failure: () => new Error(`${rebuilt.id} was not rebuilt.`) };
  const killedAt = performance.now();
  process.kill(rebuilt.enginePid, 'SIGKILL');
  await waitFor(async () => (await own())?.state !== 'live', patience);
  await waitFor(async () => (await own())?.state === 'live', patience);
  const rebuildMs = performance.now() - killedAt;
  const replayedAtOnce = (await own())?.residentInstances ?? NaN;

  // Its sidecar too, which would otherwise replace the engine, so that only the longer runs had three at work.
  const frozenPids = [frozen.enginePid, frozen.sidecarPid];
  for (const pid of frozenPids) process.kill(pid, 'SIGSTOP');
  const frozenAt = performance.now();
  await forAll('add').finally(() => frozenPids.forEach((pid) => process.kill(pid, 'SIGCONT')));
  const continueAllMs = performance.now() - frozenAt;
  await forAll('close');
  await waitFor(async () => (await group.status())?.replicas.every(({ state }) => state === 'live'), patience);
  await client.close();
  return { openInstances, rebuildMs, replayedAtOnce, continueAllMs, sidecarMegabytes };
}
