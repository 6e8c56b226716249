import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { messageOf } from '../common/errors.js';
import { closeServer } from '../proxy/listen.js';
import { measureHistory, measureOpenInstances } from './endurance.js';
import { CRASHES, weather, type Recovery } from './incidents.js';
import { orderThroughJGroups, orderThroughZooKeeper } from './ordering.js';
import type { Results } from './report.js';
import { measure, warmUp, type Effort } from './response-times.js';
import { Group, lockstep, withGroup, type Partners, type Side } from './sides.js';
import { serveWorker } from './worker.js';
import { REPLICATED_SERVICE, type Workload } from './workloads.js';

const FULL: Effort = { warmUp: 300, oneClient: 500, peak: 800, fixedRateMs: 2000 };
const QUICK: Effort = { warmUp: 200, oneClient: 300, peak: 500, fixedRateMs: 1000 };

export interface Plan {
  port: number;
  quick: boolean;
  sides: Side[];
  workloads: Workload[];
  say(line: string): void;
}

/** Each adds to the results as it goes. Only one group runs at a time, so that none takes processor time from another. */
export const SUITES = { times, crashes, partitions, endurance, ordering };

const NO_PARTNERS: Partners = { Worker: 'http://127.0.0.1:9/', ReplicatedWorker: 'http://127.0.0.1:9/' };

async function times(plan: Plan, results: Results): Promise<void> {
  const [servicePort, workerPort] = [plan.port + 500, plan.port + 900];
  const partners: Partners = {
    Worker: `http://127.0.0.1:${workerPort}/`,
    ReplicatedWorker: `http://127.0.0.1:${servicePort}/`,
  };
  const worker = await serveWorker(workerPort);
  const takeTurn = async (side: Side, group: Group) => {
    plan.say(`${side.name}: warming up`);
    await warmUp(group);
    for (const workload of plan.workloads) {
      plan.say(`${side.name}: ${workload.name}`);
      const run = () => measure(side.name, group, workload, plan.quick ? QUICK : FULL);
      results.times.push(
        await (workload === REPLICATED_SERVICE ? withGroup(Group.ofWorkers(servicePort), run) : run()),
      );
    }
  };
  try {
    for (const side of plan.sides)
      await withGroup(Group.ofSide(side, plan.port, partners), (group) => takeTurn(side, group));
  } finally {
    await closeServer(worker);
  }
}

async function crashes(plan: Plan, results: Results): Promise<void> {
  for (const incident of CRASHES) {
    plan.say(`${incident.side.name}: ${incident.name}`);
    results.crashes.push(await weather(incident, plan.port));
  }
}

async function partitions(plan: Plan, results: Results): Promise<void> {
  const isolated = (...command: string[]) =>
    promisify(execFile)('unshare', ['--user', '--map-root-user', '--net', ...command], {
      env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
    });
  try {
    await isolated('nft', 'list', 'tables');
  } catch (error) {
    results.skipped.push(
      `partitions, which need Linux user namespaces, iproute2 and nftables (${messageOf(error).trim()})`,
    );
    return;
  }
  for (const replicas of [3, 5, 9]) {
    plan.say(`lockstep-${replicas}: partition`);
    const script = fileURLToPath(new URL('partition.js', import.meta.url));
    const { stdout } = await isolated(process.execPath, script, String(replicas), String(plan.port));
    results.partitions.push(JSON.parse(stdout) as Recovery);
  }
}

async function endurance(plan: Plan, results: Results): Promise<void> {
  const start = () => Group.ofSide(lockstep(3), plan.port, NO_PARTNERS, ['--restart-after', '0']);
  plan.say('lockstep-3: history');
  results.history = await withGroup(start(), (group) => measureHistory(group, [10_000, 50_000, 100_000]));
  await withGroup(start(), async (group) => {
    for (const count of [100, 1000]) {
      plan.say(`lockstep-3: ${count} open instances`);
      results.openInstances.push(await measureOpenInstances(group, count));
    }
  });
}

async function ordering(plan: Plan, results: Results): Promise<void> {
  for (const servers of [1, 3]) {
    plan.say(`ordering: ZooKeeper, ${servers}`);
    results.ordering.push(
      await withGroup(Group.ofSide(lockstep(1, servers), plan.port, NO_PARTNERS), orderThroughZooKeeper),
    );
  }
  plan.say('ordering: JGroups');
  results.ordering.push(await orderThroughJGroups(plan.port));
}
