import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { properties } from './properties.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '10' },
    seed: { type: 'string', default: String(randomInt(2 ** 31)) },
    only: { type: 'string', default: '' },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
const chosen = Object.entries(properties).filter(([name]) => name.includes(values.only));
if (!(seconds > 0) || !Number.isInteger(seed) || chosen.length === 0) {
  console.error('Usage: npm run fuzz -- [--seconds EACH] [--seed N] [--only WORDS_OF_A_PROPERTY]');
  process.exit(2);
}

console.log(`Seed ${seed}, ${seconds} s for each of ${chosen.length} properties.`);
for (const [name, property] of chosen) {
  const run = fc.check(property, { seed, numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000 });
  console.log(`${run.failed ? 'FAILED' : 'held'} after ${run.numRuns} cases: ${name}`);
  if (!run.failed) continue;
  console.log(fc.defaultReportMessage(run), run.errorInstance);
  process.exitCode = 1;
}
