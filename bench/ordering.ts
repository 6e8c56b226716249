import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pino } from 'pino';
import { packageFile } from '../common/assets.js';
import { javaProgram } from '../compose/java.js';
import { fetchArtifacts } from '../compose/maven.js';
import { waitFor } from '../compose/wait.js';
import { openLog } from '../coordinator/zookeeper/log.js';
import { closedLoop, latencyOf, throughputOf } from './load.js';
import type { Group } from './sides.js';

const COUNT = 2000;
const BYTES = 2000;
const IN_FLIGHT = 64;

export interface Ordering {
  system: string;
  durable: boolean;
  p50Ms: number;
  p99Ms: number;
  /** With 64 in flight, and no batching by the sender. */
  perSecond: number;
}

/** Appends to a log of its own on an idle group's ZooKeeper. */
export async function orderThroughZooKeeper(group: Group): Promise<Ordering> {
  const servers = group.cluster.zookeeper.map(({ address }) => address);
  const log = openLog({ servers, root: '/bench', group: 'ordering', sessionTimeoutMs: 6000 }, pino({ level: 'error' }));
  await waitFor(() => log.connected, { timeoutMs: 30_000, failure: () => new Error('ZooKeeper does not answer.') });
  const record = Buffer.alloc(BYTES);
  const append = async () => void (await log.append(record));
  await closedLoop(append, 1, COUNT);
  const { p50Ms, p99Ms } = latencyOf(await closedLoop(append, 1, COUNT));
  const perSecond = throughputOf(await closedLoop(append, IN_FLIGHT, COUNT));
  await log.close();
  return {
    system: `ZooKeeper, ${servers.length} server${servers.length > 1 ? 's' : ''}`,
    durable: true,
    p50Ms,
    p99Ms,
    perSecond,
  };
}

export async function orderThroughJGroups(port: number): Promise<Ordering> {
  const folder = mkdtempSync(join(tmpdir(), 'lockstep-bench-'));
  const libraries = join(folder, 'lib');
  const members = [];
  try {
    await fetchArtifacts(packageFile('bench/jgroups/artifacts.txt'), libraries, {});
    let said = '';
    for (const index of [0, 1, 2]) {
      const options = ['-XX:+UseSerialGC', '-Djava.net.preferIPv4Stack=true', '-cp', join(libraries, '*')];
      const main = [packageFile('bench/jgroups/Member.java'), ...[port, index, COUNT, BYTES, IN_FLIGHT].map(String)];
      const member = spawn(javaProgram(), [...options, ...main], { stdio: ['pipe', 'pipe', 'inherit'] });
      members.push(member);
      const lines = createInterface(member.stdout);
      said = String((await Promise.race([once(lines, 'line'), once(lines, 'close')]))[0] ?? '');
      if (said === '') throw new Error('A JGroups member failed.');
    }
    return {
      system: 'JGroups SEQUENCER, 3 members',
      durable: false,
      ...(JSON.parse(said) as Omit<Ordering, 'system' | 'durable'>),
    };
  } finally {
    for (const member of members) member.kill();
    rmSync(folder, { recursive: true, force: true });
  }
}
