/** What many open instances cost while they rest: memory, idle time, a restart, and going on with one of them. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '../compose/wait.js';
import { DATABASE_FILE } from '../coordinator/store/database.js';
import { Client } from './client.js';
import { fillDirectly, FIRST_TEXT, idOfCopy, MODEL_ID } from './fill.js';
import { measureFilteredPages } from './filtered-pages.js';
import { requireSuccess } from './load.js';
import type { Group } from './sides.js';
import { peakMegabytesOf, processorMs } from './usage.js';

/** The size that the larger one is compared with. */
const FEW = 1000;
/** After a start the engines hold the newest instances. The samples are older, so each is read and replayed. */
const RESIDENT = 500;
const SAMPLES = 200;
const WARM_UP = 300;
const CLIENTS = 4;
/** A sidecar reads the first rows of its store at full pace. */
const SETTLE_MS = 10_000;
const IDLE_MS = 10_000;

export interface RestingPoint {
  openInstances: number;
  storeMegabytes: number;
  /** The most that any sidecar held, at any time of the measurement. */
  sidecarMegabytes: number;
  /** From the SIGKILL of a sidecar until its replica is live again. */
  restartMs: number;
  /** Of one core, for the busiest sidecar, shortly after that restart. */
  idlePercent: number;
  stepP50Ms: number;
  /** The median time for a page of instances, with the slowest of several filters. */
  filteredPageMs: number;
}

/** Gives a point for 1,000 open instances of 10 KB, and one for `count`. */
export async function measureResting(
  group: Group,
  count: number,
  say: (line: string) => void,
): Promise<RestingPoint[]> {
  await withClient(group, (client) =>
    client.ask('Conversation', 'start', { id: MODEL_ID, text: FIRST_TEXT }, [FIRST_TEXT]),
  );
  const replicas = group.cluster.replicas.map(({ id }) => id);
  const points: RestingPoint[] = [];
  let filled = 0;
  for (const [round, openInstances] of [FEW, count].entries()) {
    say(`lockstep-3: filling up to ${openInstances} open instances`);
    await group.whileStopped(() => fillDirectly(group.stateFolder, replicas, filled, openInstances));
    filled = openInstances;
    say(`lockstep-3: measuring ${openInstances} open instances`);
    const [figures, peak] = await peakMegabytesOf(
      () => ({ sidecar: group.startedSidecarPids }),
      measure(group, openInstances, round),
    );
    const storeMegabytes = statSync(join(group.stateFolder, replicas[0] ?? '', 'data', DATABASE_FILE)).size / 1e6;
    points.push({ openInstances, storeMegabytes, sidecarMegabytes: peak.sidecar, ...figures });
  }
  return points;
}

async function measure(group: Group, openInstances: number, round: number) {
  const stepP50Ms = await withClient(group, (client) => goOn(client, openInstances, round));
  const filteredPageMs = await measureFilteredPages(group);
  const restartMs = await restartFollower(group);
  await sleep(SETTLE_MS);
  const sidecars = group.startedSidecarPids;
  const before = sidecars.map((pid) => processorMs([pid]));
  await sleep(IDLE_MS);
  const busiestMs = Math.max(...sidecars.map((pid, index) => processorMs([pid]) - (before[index] ?? NaN)));
  const status = await group.status();
  if (status?.openInstances !== openInstances + 1 || status.replicas.some(({ state }) => state !== 'live'))
    throw new Error(`The group is not as it should be: ${JSON.stringify(status)}`);
  return { stepP50Ms, filteredPageMs, restartMs, idlePercent: (100 * busiestMs) / IDLE_MS };
}

/** The first round takes copies with an even index and the second those with an odd one, so none is asked twice. */
async function goOn(client: Client, openInstances: number, round: number): Promise<number> {
  const ask = (operation: string, id: string, text: string, soFar: string) =>
    client.ask('Conversation', operation, { id, text }, [soFar + text]);
  const converse = async (id: string) => {
    await ask('start', id, FIRST_TEXT, '');
    await ask('add', id, 'b', FIRST_TEXT);
    await ask('close', id, 'c', `${FIRST_TEXT}b`);
  };
  await requireSuccess(converse, CLIENTS, WARM_UP);
  const stride = 2 * Math.floor((openInstances - RESIDENT) / SAMPLES / 2);
  let next = 0;
  return (await requireSuccess(() => ask('add', idOfCopy(round + stride * next++), 'b', FIRST_TEXT), 1, SAMPLES)).p50Ms;
}

async function restartFollower(group: Group): Promise<number> {
  const leader = (await group.status())?.leader;
  const follower = group.cluster.replicas.findLast(({ id }) => id !== leader);
  if (!follower?.sidecarPid) throw new Error('The group must have a follower that runs.');
  const isLive = async () => {
    const status = await group.status(follower).catch(() => undefined);
    return status?.replicas.find(({ id }) => id === follower.id)?.state === 'live';
  };
  const killedAt = performance.now();
  process.kill(follower.sidecarPid, 'SIGKILL');
  await waitFor(isLive, { timeoutMs: 600_000, failure: () => new Error(`${follower.id} did not come back.`) });
  return performance.now() - killedAt;
}

async function withClient<T>(group: Group, use: (client: Client) => Promise<T>): Promise<T> {
  const client = new Client(group.gateway);
  return use(client).finally(() => client.close());
}
