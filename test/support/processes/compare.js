import assert from 'node:assert/strict';
import { eventually } from '../eventually.js';
import { generateProcess } from './generator.js';
import { run } from './run.js';
import { writeUnit } from './unit.js';

/** Runs of each process on the group. The engines pick another order of branches each time. */
const RUNS = 3;

const callsTo = (partner, name) =>
  partner.calls
    .filter(({ path }) => path === `/${name}`)
    .map((call) => `${call.name} ${call.fields.text}`)
    .sort();

/** Deploys the process of each seed to a group, and those without a race to a plain engine too. */
export async function deployGenerated(seeds, { cluster, engine, partner }) {
  const write = (prefix) => (seed) =>
    writeUnit({ ...generateProcess(seed), name: `${prefix}${seed}`, partnerUrl: partner.url });
  const raceFree = seeds.filter((seed) => !generateProcess(seed).racy);
  await Promise.all([cluster.deploy(...seeds.map(write('Seed'))), engine.deploy(raceFree.map(write('Plain')))]);
}

/** Every replica agrees on the process of a seed. If it has no race, client and partner see what plain ODE shows them. */
export async function checkGenerated(seed, { cluster, engine, partner }) {
  const replies = await withoutLostVotes(cluster, async () => {
    const texts = Array.from({ length: RUNS }, (_, index) => `run ${index}`);
    return Promise.all(texts.map((text) => run(cluster.url(`Seed${seed}`), text)));
  });
  // The generator gives every fault a handler.
  for (const reply of replies) assert.doesNotMatch(reply, /^fault /);
  if (generateProcess(seed).racy) return;

  const expected = await run(`${engine.url}/Plain${seed}`);
  assert.deepEqual(replies, Array(RUNS).fill(expected));
  // A one-way call may arrive after the reply.
  await eventually(() => {
    const calls = callsTo(partner, `Plain${seed}`).flatMap((call) => Array(RUNS).fill(call));
    assert.deepEqual(callsTo(partner, `Seed${seed}`), calls);
  });
}

/** Does some work on a group, and asserts that its instances end on every replica with none outvoted. */
export async function withoutLostVotes(cluster, work) {
  const lostVotes = ({ replicas }) => replicas.map((replica) => `${replica.id}: ${replica.lostVotes}`);
  const before = await cluster.status();
  const result = await work();
  // A majority answers before the slowest replica has voted.
  const after = await eventually(async () => {
    const status = await cluster.status();
    assert.ok(status.openInstances <= before.openInstances, 'an instance has not ended');
    return (
      status.replicas.every((replica) => replica.lag === 0 && replica.residentInstances <= before.openInstances) &&
      status
    );
  });
  assert.deepEqual(lostVotes(after), lostVotes(before));
  return result;
}
