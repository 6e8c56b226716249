// Plays a folder of conformance cases on three replicas, and again with the leader dead, or with each replica dead in turn.
import { parseArgs } from 'node:util';
import { chosenCases, playRound } from './round.js';

const { values, positionals } = parseArgs({ options: { 'each-dead': { type: 'boolean' } }, allowPositionals: true });
const cases = chosenCases(positionals, 'play.mjs', 'npm run conformance -- [--each-dead] FOLDER [NAME…]');

const passed = [];
for (const victim of values['each-dead'] ? ['r1', 'r2', 'r3'] : [undefined, 'leader'])
  passed.push(await playRound(cases, { interpreter: process.execPath, path: '/ode/processes', victim }));
process.exit(passed.every(Boolean) ? 0 : 1);
