// `npm test`. Most tests keep one core busy or wait for an engine, so two halves run side by side, on ports of their own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { FIRST_PORT, PORT_COUNT } from './support/ports.js';

const MOCHA = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
/** The tests that start groups of their own. The other integration tests share one. */
const OWN_GROUPS = 'test/integration/launcher/**/*.test.js';
const HALVES = [
  ['test/integration/**/*.test.js', '--ignore', OWN_GROUPS],
  ['test/unit/**/*.test.js', OWN_GROUPS],
];

const runs = HALVES.map((files, index) => {
  const child = spawn(process.execPath, [MOCHA, ...files, ...process.argv.slice(2)], {
    env: { ...process.env, LOCKSTEP_TEST_PORT: String(FIRST_PORT + index * PORT_COUNT) },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const run = { child, output: '', isShown: false, closed: once(child, 'close') };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      run.output += text;
      if (run.isShown) process.stdout.write(text);
    });
  }
  return run;
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => runs.forEach(({ child }) => child.kill(signal)));

// One half speaks at a time, so that each report stays in one piece.
for (const run of runs) {
  process.stdout.write(run.output);
  run.isShown = true;
  const [code] = await run.closed;
  if (code !== 0) process.exitCode = 1;
}

// A test may print the report of another mocha, so only the last report of each half counts.
const reports = runs.map(({ output }) => output.slice([...output.matchAll(/^ {2}\d+ passing/gm)].at(-1)?.index));
const total = (word) =>
  reports.reduce((sum, report) => sum + Number(new RegExp(`^  (\\d+) ${word}`, 'm').exec(report)?.[1] ?? 0), 0);
console.log(`Both halves, in ${Math.round(process.uptime())} s:\n\n  ${total('passing')} passing`);
for (const word of ['pending', 'failing']) if (total(word) > 0) console.log(`  ${total(word)} ${word}`);
