import { randomInt } from 'node:crypto';
import { Command } from 'commander';
import { wholeNumber } from '../../dist/cli/options.js';
import { print } from '../../dist/cli/output.js';
import { firstRelease, hasFirstRelease } from '../support/released.js';
import { canIsolate, isIsolated, runIsolated } from '../support/site/network.js';
import { startSite } from '../support/site/site.js';
import { faults } from './faults.js';
import { inWords, reportOf } from './report.js';
import { runChaos } from './run.js';

const program = new Command('npm run chaos --')
  .description('Kills, pauses, partitions and changes a real group under load, and checks the guarantees.')
  .option('--duration <seconds>', 'how long to go on injecting faults', wholeNumber(1), 1800)
  .option('--seed <n>', 'fixes the order of the faults (default: random)', wholeNumber(0))
  .option('--clients <n>', 'clients at once', wholeNumber(1, 200), 8)
  .option('--only <text>', 'only the faults whose name holds this text')
  .option('--mixed', 'begin with release 0.1.0, mix it with this one, and raise the level halfway')
  .option('--json', 'print the report as JSON')
  .parse();
const { duration, seed = randomInt(1_000_000), clients, only = '', mixed, json } = program.opts();
if (!Object.keys(faults).some((name) => name.includes(only))) {
  program.error(`No fault has "${only}" in its name. There are:\n  ${Object.keys(faults).join('\n  ')}`);
}

if (mixed && !hasFirstRelease)
  program.error('--mixed builds release 0.1.0 from the git history, which this copy lacks.');
const released = mixed ? await firstRelease() : undefined;

if (!isIsolated) {
  if (!canIsolate()) program.error('The chaos run needs Linux with user namespaces, "unshare" and "ip" (iproute2).');
  process.exit((await runIsolated(process.argv.slice(1))) ?? 1);
}

const say = (line) => console.error(`${(performance.now() / 1000).toFixed(1).padStart(7)} s  ${line}`);
say(`Seed ${seed}. Starting three ZooKeeper servers and three replicas, each on a network host of its own.`);
const site = await startSite(undefined, released);
const report = reportOf(await runChaos(site, { seed, clients, only, mixed, durationMs: duration * 1000 }, say));
print({ json }, { seed, ...report }, inWords);
if (!report.passed) process.env.LOCKSTEP_TEST_KEEP = '1';
// Every other process of the namespace ends with this one.
process.exit(report.passed ? 0 : 1);
