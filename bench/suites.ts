import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { messageOf } from '../common/errors.js';
import { closeServer } from '../proxy/listen.js';
import { measureBackup } from './backup.js';
import { measureHistory, measureOpenInstances } from './endurance.js';
import { CRASHES, weather, type Recovery } from './incidents.js';
import { measureLongConversation, type ConversationShape } from './long-conversation.js';
import { orderThroughJGroups, orderThroughZooKeeper } from './ordering.js';
import { measureOutage } from './outage.js';
import { FLOOD_TARGETS, measureOverload } from './overload.js';
import { measureBacklog, measureFanOut } from './partner-load.js';
import type { Results } from './report.js';
import { compare, type Contender, type Effort, type ResponseTimes } from './response-times.js';
import { measureResting } from './resting.js';
import { Group, lockstep, LOGGING, withGroup, type Partners, type Side } from './sides.js';
import { serveWorker } from './worker.js';
import { REPLICATED_SERVICE, type Workload } from './workloads.js';

const FULL: Effort = { warmUpRound: 1200, maxWarmUpRounds: 12, turns: 5, oneClient: 160, peak: 320, fixedRateMs: 1000 };
const QUICK: Effort = { warmUpRound: 800, maxWarmUpRounds: 4, turns: 3, oneClient: 100, peak: 200, fixedRateMs: 500 };
const PORTS_A_GROUP = 1000;
const WORKER_OFFSET = 900;

interface Heat {
  sides: Side[];
  workloads: Workload[];
}

export interface Plan {
  port: number;
  quick: boolean;
  heats: Heat[];
  /** How long the suite `overload` floods, and how many processes starve the host in `outage`. */
  floodSeconds: number;
  busyProcesses: number;
  /** How many are open in the suite `backup`. */
  instances: number;
  /** The same for the suite `resting`. */
  resting: number;
  /** How long the conversations of the suites `steps` and `messages` are. */
  steps: number;
  messages: number;
  /** How many calls wait in the suite `backlog`, and how many are parallel in `fanOut`. */
  calls: number;
  width: number;
  say(line: string): void;
}

/** Each adds to the results as it goes. Only one group is under load at a time. */
export const SUITES = {
  times,
  crashes,
  partitions,
  endurance,
  resting,
  steps,
  messages,
  backup,
  overload,
  outage,
  backlog,
  fanOut,
  ordering,
};

const NO_PARTNERS: Partners = { Worker: 'http://127.0.0.1:9/', ReplicatedWorker: 'http://127.0.0.1:9/' };

async function times(plan: Plan, results: Results): Promise<void> {
  const worker = await serveWorker(plan.port + WORKER_OFFSET);
  try {
    for (const heat of plan.heats) await runHeat(heat, plan, results);
  } finally {
    await closeServer(worker);
  }
}

async function runHeat({ sides, workloads }: Heat, plan: Plan, results: Results): Promise<void> {
  const effort = plan.quick ? QUICK : FULL;
  const partners: Partners = {
    Worker: `http://127.0.0.1:${plan.port + WORKER_OFFSET}/`,
    ReplicatedWorker: `http://127.0.0.1:${plan.port}/`,
  };
  const contenders: Contender[] = [];
  const heat: ResponseTimes[] = [];
  results.heats.push(heat);
  try {
    for (const [index, side] of [LOGGING, ...sides].entries()) {
      plan.say(`${side.name}: starting`);
      const group = await Group.ofSide(side, plan.port + (index + 1) * PORTS_A_GROUP, partners);
      contenders.push({ side, group });
    }
    for (const workload of workloads) {
      plan.say(workload.name);
      const run = () => compare(contenders, workload, effort);
      heat.push(...(await (workload === REPLICATED_SERVICE ? withGroup(Group.ofWorkers(plan.port), run) : run())));
    }
  } finally {
    await Promise.all(contenders.map(({ group }) => group.stop()));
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
    for (const count of [100, 1000, 10_000]) {
      plan.say(`lockstep-3: ${count} open instances`);
      results.openInstances.push(await measureOpenInstances(group, count));
    }
  });
}

async function resting(plan: Plan, results: Results): Promise<void> {
  const starting = Group.ofSide(lockstep(3), plan.port, NO_PARTNERS, ['--restart-after', '0']);
  results.resting = await withGroup(starting, (group) => measureResting(group, plan.resting, (line) => plan.say(line)));
}

function steps(plan: Plan, results: Results): Promise<void> {
  return converse({ steps: plan.steps, messageBytes: 1 }, plan, results);
}

function messages(plan: Plan, results: Results): Promise<void> {
  return converse({ steps: plan.messages, messageBytes: 100_000 }, plan, results);
}

async function converse(shape: ConversationShape, plan: Plan, results: Results): Promise<void> {
  plan.say(`lockstep-3: a conversation of ${shape.steps} messages of ${shape.messageBytes} bytes`);
  const starting = Group.ofSide(lockstep(3), plan.port, NO_PARTNERS, ['--restart-after', '0']);
  results.conversations.push(await withGroup(starting, (group) => measureLongConversation(group, shape)));
}

async function backlog(plan: Plan, results: Results): Promise<void> {
  plan.say(`lockstep-3: ${plan.calls} calls wait for one partner`);
  const port = plan.port + WORKER_OFFSET;
  const worker = await serveWorker(port);
  const partners = { Worker: `http://127.0.0.1:${port}/`, ReplicatedWorker: `http://127.0.0.1:${port + 1}/` };
  const measure = (group: Group) => measureBacklog(group, port + 1, plan.calls);
  const measured = withGroup(Group.ofSide(lockstep(3), plan.port, partners), measure);
  results.backlogs.push(await measured.finally(() => closeServer(worker)));
}

async function fanOut(plan: Plan, results: Results): Promise<void> {
  plan.say(`lockstep-3: ${plan.width} parallel calls`);
  const port = plan.port + WORKER_OFFSET;
  const starting = Group.ofSide(lockstep(3), plan.port, { ...NO_PARTNERS, Worker: `http://127.0.0.1:${port}/` });
  results.fanOuts = await withGroup(starting, (group) => measureFanOut(group, port, plan.width));
}

async function backup(plan: Plan, results: Results): Promise<void> {
  plan.say(`lockstep-3: backup and restore of ${plan.instances} open instances`);
  results.backups.push(
    await measureBackup(Group.ofSide(lockstep(3), plan.port, NO_PARTNERS), plan.port, plan.instances),
  );
}

async function overload(plan: Plan, results: Results): Promise<void> {
  const port = plan.port + WORKER_OFFSET;
  const worker = await serveWorker(port);
  const starting = Group.ofSide(lockstep(3), plan.port, { ...NO_PARTNERS, Worker: `http://127.0.0.1:${port}/` });
  await withGroup(starting, async (group) => {
    for (const target of FLOOD_TARGETS) {
      plan.say(`lockstep-3: ten times the capacity of ${target.service}, for ${plan.floodSeconds} s`);
      results.overloads.push(await measureOverload(group, target, 1000 * plan.floodSeconds));
    }
  }).finally(() => closeServer(worker));
}

async function outage(plan: Plan, results: Results): Promise<void> {
  const { busyProcesses } = plan;
  const rounds = [
    { busyProcesses: 0, hangTimeoutMs: 1300 },
    ...(busyProcesses > 0 ? [{ busyProcesses, hangTimeoutMs: 20_000 }] : []),
  ];
  await withGroup(Group.ofSide(lockstep(3), plan.port, NO_PARTNERS), async (group) => {
    for (const conditions of rounds) {
      plan.say(`lockstep-3: a total outage, with ${conditions.busyProcesses} busy processes`);
      results.outages.push(await measureOutage(group, conditions));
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
