import { register } from 'node:module';
import { parseArgs } from 'node:util';
import { PLANTED_BUGS } from './planted-bugs.js';

const USAGE = `Usage: npm run simulate -- [--seeds COUNT] [--from SEED] [--failures MOST] [--plant BUG] [--first-release FOLDER]
       npm run simulate -- --seed SEED      replays one run, and prints all that happens in it
Bugs: ${Object.keys(PLANTED_BUGS).join(', ')}`;
const PROGRESS_EVERY = 1000;

const text = (fallback) => ({ type: 'string', ...(fallback && { default: fallback }) });
const options = {
  seeds: text('1000'),
  from: text('1'),
  failures: text('1'),
  seed: text(),
  plant: text(),
  'first-release': text(),
};
const { values } = parseArgs({ options });
const isReplay = values.seed !== undefined;
const [first, count, mostFailures] = [values.seed ?? values.from, isReplay ? 1 : values.seeds, values.failures].map(
  Number,
);
if (
  ![first, count, mostFailures].every((each) => Number.isInteger(each) && each > 0) ||
  (values.plant && !PLANTED_BUGS[values.plant])
) {
  console.error(USAGE);
  process.exit(2);
}

if (values.plant) register('./planted-bugs.js', import.meta.url, { data: values.plant });
const { simulate } = await import('./simulate.js');
if (values['first-release']) await (await import('./releases.js')).useFirstReleaseIn(values['first-release']);
const { traceLine } = await import('./trace.js');

const trace = isReplay ? (...parts) => console.log(traceLine(...parts)) : undefined;
const totals = { seeds: 0, failures: 0, simulatedSeconds: 0, records: 0 };
const counts = {};
const tally = (name) => (counts[name] = (counts[name] ?? 0) + 1);

for (let seed = first; totals.seeds < count && totals.failures < mostFailures; seed += 1) {
  try {
    const world = await simulate(seed, { trace });
    totals.simulatedSeconds += world.scheduler.now / 1000;
    totals.records += world.ensemble.records.length;
    world.happenings.forEach(tally);
    for (const { value } of world.finalState.tables.events.scan({ limit: Infinity })) tally(`event ${value.type}`);
  } catch (error) {
    totals.failures += 1;
    console.log(`Seed ${seed} failed: ${isReplay ? error.stack : error.message.split('\n')[0]}`);
  }
  if (++totals.seeds % PROGRESS_EVERY === 0) console.log(`${totals.seeds} seeds, ${totals.failures} failed`);
  // A rejection that nobody handled ends the process only once the event loop turns.
  await new Promise(setImmediate);
}

const { user, system } = process.cpuUsage();
console.log(
  Object.entries(counts)
    .sort()
    .map(([name, times]) => `${name} ${times}`)
    .join(', '),
);
console.log(
  `${totals.seeds - totals.failures} of ${totals.seeds} seeds passed: ${Math.round(totals.simulatedSeconds)} simulated ` +
    `seconds, ${totals.records} log records, ${((user + system) / 1000 / totals.seeds).toFixed(1)} ms of CPU a seed.`,
);
process.exitCode = totals.failures > 0 ? 1 : 0;
