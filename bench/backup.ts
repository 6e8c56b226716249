import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packageFile } from '../common/assets.js';
import { Client } from './client.js';
import { closedLoop, latencyOf, requireSuccess, type Latency, type Sample } from './load.js';
import { Group, withGroup } from './sides.js';
import { largestMegabytes, peakMegabytesOf } from './usage.js';
import { CONVERSATION_STEPS, REQUEST_REPLY } from './workloads.js';

const CLIENTS = 16;
const WARM_UP = 300;
/** So many of the restored conversations are taken to their end, with every reply checked. */
const CHECKED = 50;

/** The peak memory of a command, and of the largest sidecar while it ran. */
interface Cost {
  durationMs: number;
  commandMegabytes: number;
  sidecarMegabytes: number;
}

export interface BackupPoint {
  openInstances: number;
  fileMegabytes: number;
  /** Of the largest sidecar, before the backup. */
  restingMegabytes: number;
  backup: Cost;
  /** Of `lockstep up --restore`, until every replica is live. */
  restore: Cost;
  /** Of one client, at the replica that sends the backup. */
  before: Latency;
  during: Latency;
}

export async function measureBackup(
  starting: Promise<Group>,
  port: number,
  openInstances: number,
): Promise<BackupPoint> {
  const folder = mkdtempSync(join(tmpdir(), 'lockstep-bench-'));
  const file = join(folder, 'bench.backup');
  try {
    const taken = await withGroup(starting, (group) => backUp(group, file, openInstances));
    const restore = await restoreFrom(file, port, openInstances);
    return { openInstances, fileMegabytes: statSync(file).size / 1e6, ...taken, restore };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function backUp(group: Group, file: string, openInstances: number) {
  const client = new Client(group.gateway);
  let next = 0;
  await requireSuccess(() => CONVERSATION_STEPS.start(client, `open-${next++}`), CLIENTS, openInstances);
  const probe = (id: string) => REQUEST_REPLY.perform(client, id);
  await requireSuccess(probe, CLIENTS, WARM_UP);
  const before = await requireSuccess(probe, 1, WARM_UP);
  const sidecars = group.pids.sidecar;
  const restingMegabytes = largestMegabytes(sidecars);

  const startedAt = performance.now();
  const words = [packageFile('bin/lockstep.js'), 'backup', '--out', file, '--state', group.stateFolder];
  const command = promisify(execFile)(process.execPath, words);
  const samples: Sample[] = [];
  const probing = async () => {
    while (command.child.exitCode === null && command.child.signalCode === null)
      samples.push(...(await closedLoop(probe, 1, 1)));
  };
  const [, peak] = await peakMegabytesOf(
    () => ({ command: [command.child.pid ?? 0], sidecar: sidecars }),
    Promise.all([command, probing()]),
  );
  const backup = costOf(startedAt, peak);
  await client.close();
  return { restingMegabytes, backup, before, during: latencyOf(samples) };
}

async function restoreFrom(file: string, port: number, openInstances: number): Promise<Cost> {
  const startedAt = performance.now();
  let launched: Group | undefined;
  const [group, peak] = await peakMegabytesOf(
    () => ({ command: launched?.launcherPids ?? [], sidecar: launched?.startedSidecarPids ?? [] }),
    Group.ofBackup(file, port, (each) => (launched = each)),
  );
  const cost = costOf(startedAt, peak);
  const client = new Client(group.gateway);
  try {
    const restored = (await group.status())?.openInstances;
    if (restored !== openInstances) throw new Error(`${restored} of ${openInstances} instances were restored.`);
    for (let index = 0; index < openInstances; index += Math.ceil(openInstances / CHECKED)) {
      await CONVERSATION_STEPS.add(client, `open-${index}`);
      await CONVERSATION_STEPS.close(client, `open-${index}`);
    }
    return cost;
  } finally {
    await Promise.all([client.close(), group.stop()]);
  }
}

function costOf(startedAt: number, peak: Record<'command' | 'sidecar', number>): Cost {
  return { durationMs: performance.now() - startedAt, commandMegabytes: peak.command, sidecarMegabytes: peak.sidecar };
}
