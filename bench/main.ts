import { availableParallelism, cpus, totalmem } from 'node:os';
import { Command, Option } from 'commander';
import { wholeNumber } from '../cli/options.js';
import { packageFile } from '../common/assets.js';
import { ensureRuntime } from '../compose/runtime.js';
import { tablesOf, writeResults, type Results } from './report.js';
import { HEATS } from './sides.js';
import { SUITES } from './suites.js';
import { WORKLOADS } from './workloads.js';

type SuiteName = keyof typeof SUITES;

interface Options {
  quick?: boolean;
  suites?: SuiteName[];
  sides?: string[];
  workloads?: string[];
  instances: number;
  resting: number;
  steps: number;
  messages: number;
  floodSeconds: number;
  busyProcesses: number;
  calls: number;
  width: number;
  port: number;
  out: string;
}

const QUICK = {
  suites: ['times'] satisfies SuiteName[],
  sides: ['lockstep-3'],
  workloads: ['request-reply', 'one-call', 'ten-calls', 'conversation', '100-kb'],
};

/** Only the first heat runs every workload, unless others are asked for. */
const LATER_HEATS_WORKLOADS = ['request-reply', 'one-call', 'ten-calls', 'conversation'];

const namesOf = (all: { name: string }[]) => all.map(({ name }) => name);
const options = new Command('npm run bench --')
  .description('Measures Lockstep against plain ODE, checks every reply, and writes JSON, tables and charts.')
  .option('--quick', 'two sides and the smaller workloads, with a short warm-up')
  .addOption(new Option('--suites <names...>', 'only these').choices(Object.keys(SUITES)))
  .addOption(
    new Option('--sides <names...>', 'only these beside logging ODE, for "times"').choices(namesOf(HEATS.flat())),
  )
  .addOption(new Option('--workloads <names...>', 'only these, for "times"').choices(namesOf(WORKLOADS)))
  .option('--instances <n>', 'how many are open, for "backup"', wholeNumber(1, 1_000_000), 10_000)
  .option('--resting <n>', 'how many of 10 KB are open, for "resting"', wholeNumber(1000, 2_000_000), 100_000)
  .option('--steps <n>', 'how long the conversation is, for "steps"', wholeNumber(10, 10_000_000), 100_000)
  .option('--messages <n>', 'how many of 100 KB it has, for "messages"', wholeNumber(10, 100_000), 1000)
  .option('--flood-seconds <n>', 'how long the load lasts, for "overload"', wholeNumber(1, 600), 60)
  .option('--busy-processes <n>', 'how many starve the host, for "outage"', wholeNumber(0, 64), 8)
  .option('--calls <n>', 'how many wait, for "backlog"', wholeNumber(100, 100_000), 10_000)
  .option('--width <n>', 'how many are parallel, for "fanOut"', wholeNumber(10, 5000), 2000)
  .option('--port <port>', 'the first of 5,000 free ports', wholeNumber(1024, 60_000), 15_000)
  .option('--out <folder>', 'where the results go', packageFile('bench/results'))
  .parse()
  .opts<Options>();

const quick = options.quick === true;
const chosen = { ...(quick && QUICK), ...options };
const pick = <T extends { name: string }>(all: T[], names?: string[]) =>
  all.filter(({ name }) => names?.includes(name) ?? true);
const say = (line: string) => console.error(`${(performance.now() / 1000).toFixed(0).padStart(5)} s  ${line}`);
const plan = {
  port: options.port,
  instances: options.instances,
  resting: options.resting,
  steps: options.steps,
  messages: options.messages,
  calls: options.calls,
  width: options.width,
  quick,
  floodSeconds: options.floodSeconds,
  busyProcesses: options.busyProcesses,
  heats: HEATS.map((sides, index) => ({
    sides: pick(sides, chosen.sides),
    workloads: pick(WORKLOADS, chosen.workloads ?? (index > 0 ? LATER_HEATS_WORKLOADS : undefined)),
  })).filter(({ sides }) => sides.length > 0),
  say,
};

const results: Results = {
  machine: `${availableParallelism()} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
  quick,
  conversations: [],
  resting: [],
  ...{ overloads: [], outages: [] },
  backlogs: [],
  fanOuts: [],
  ...{ heats: [], crashes: [], partitions: [], history: [], openInstances: [], backups: [], ordering: [], skipped: [] },
};

// A run that is interrupted, or fails, keeps what it has measured.
process.once('exit', () => {
  writeResults(results, options.out);
  console.log(`${tablesOf(results)}\n\nThe JSON, these tables and the charts are in ${options.out}.`);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
await ensureRuntime({ say });
for (const name of chosen.suites ?? (Object.keys(SUITES) as SuiteName[])) await SUITES[name](plan, results);
