import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from './client.js';
import { closedLoop, latencyOf, longestStallMs, openLoop, type Sample } from './load.js';
import { Group, lockstep, LOGGING, POSTGRES, withGroup, type Partners, type Side } from './sides.js';
import { childrenOf } from './usage.js';
import { serveWorker } from './worker.js';
import { ONE_CALL } from './workloads.js';
import { closeServer } from '../proxy/listen.js';

const WARM_UP = 600;
const CALM_MS = 5000;
/** A request that takes longer counts as failed. */
const PATIENCE_MS = 20_000;

type Replica = Group['cluster']['replicas'][number];

export interface Incident {
  name: string;
  side: Side;
  perSecond: number;
  lastsMs: number;
  /** Whom it strikes. The client uses the gateway of another replica, if there is one. */
  victims(replicas: Replica[], leader: string | undefined): Replica[];
  /** Returns what undoes it, if that is not left to `lockstep up`. */
  strike(victims: Replica[], group: Group): (() => void) | void;
}

export interface Recovery {
  incident: string;
  side: string;
  perSecond: number;
  struckAtMs: number;
  stallMs: number;
  slowestMs: number;
  requests: number;
  failed: number;
  repeatedCalls: number;
  samples: Sample[];
}

function signal(victims: Replica[], name: NodeJS.Signals): void {
  for (const pid of victims.flatMap(({ sidecarPid, enginePid }) => [sidecarPid, enginePid]))
    if (pid) process.kill(pid, name);
}

const kill = (victims: Replica[]) => signal(victims, 'SIGKILL');
const theLeader: Incident['victims'] = (replicas, leader) => replicas.filter(({ id }) => id === leader);
const usual = { side: lockstep(3), perSecond: 25, lastsMs: 15_000 };

export const CRASHES: Incident[] = [
  { ...usual, name: 'engine killed', side: LOGGING, victims: (replicas) => replicas, strike: kill },
  { ...usual, name: 'engine killed', side: POSTGRES, victims: (replicas) => replicas, strike: kill },
  {
    ...usual,
    name: 'primary killed',
    side: POSTGRES,
    victims: () => [],
    strike(_, { cluster }) {
      const pid = cluster.databases?.[0]?.pid;
      for (const each of pid ? [pid, ...childrenOf(pid)] : []) process.kill(each, 'SIGKILL');
    },
  },
  {
    ...usual,
    name: 'follower killed',
    victims: (replicas, leader) => replicas.filter(({ id }) => id !== leader).slice(-1),
    strike: kill,
  },
  { ...usual, name: 'leader killed', victims: theLeader, strike: kill },
  {
    ...usual,
    name: 'leader frozen',
    victims: theLeader,
    strike(victims) {
      signal(victims, 'SIGSTOP');
      return () => signal(victims, 'SIGCONT');
    },
  },
];

/** Steady requests with one call each, and the incident after a calm start. What dies is restarted at once. */
export async function weather(incident: Incident, port: number): Promise<Recovery> {
  const calls = new Map<string, number>();
  const workerPort = port + 900;
  const worker = await serveWorker(workerPort, ({ id }) => calls.set(id, (calls.get(id) ?? 0) + 1));
  const url = `http://127.0.0.1:${workerPort}/`;
  const partners: Partners = { Worker: url, ReplicatedWorker: url };
  const starting = Group.ofSide(incident.side, port, partners, ['--restart-after', '0']);
  const samples = await withGroup(starting, (group) => load(incident, group)).finally(() => closeServer(worker));
  const { count, failed } = latencyOf(samples);
  return {
    incident: incident.name,
    side: incident.side.name,
    perSecond: incident.perSecond,
    struckAtMs: CALM_MS,
    stallMs: longestStallMs(samples),
    slowestMs: samples.reduce((slowest, sample) => (sample.failed ? slowest : Math.max(slowest, sample.durationMs)), 0),
    requests: count,
    failed,
    repeatedCalls: [...calls.values()].reduce((sum, times) => sum + times - 1, 0),
    samples,
  };
}

async function load(incident: Incident, group: Group): Promise<Sample[]> {
  const warming = new Client(group.gateway);
  await closedLoop((id) => ONE_CALL.perform(warming, id), 4, WARM_UP).finally(() => warming.close());

  const { replicas } = group.cluster;
  const victims = incident.victims(replicas, (await group.status())?.leader);
  const client = new Client(
    replicas.find((replica) => !victims.includes(replica))?.gateway ?? group.gateway,
    PATIENCE_MS,
  );
  const strike = async () => {
    await sleep(CALM_MS);
    const undo = incident.strike(victims, group);
    await sleep(incident.lastsMs);
    undo?.();
  };
  const loading = openLoop((id) => ONE_CALL.perform(client, id), incident.perSecond, 2 * CALM_MS + incident.lastsMs);
  const [samples] = await Promise.all([loading, strike()]).finally(() => client.close());
  return samples;
}
