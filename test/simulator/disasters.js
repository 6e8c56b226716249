/** Losses of more than a minority, and the operator's way back from each. */
import assert from 'node:assert/strict';
import { beginIncarnation, latestStateOf } from '../../dist/coordinator/incarnation.js';
import { byAdvance, standingOf, unaccountedFor } from '../../dist/coordinator/standing.js';
import { addStandby } from './changes.js';
import { unrest } from './checks.js';
import { Ensemble } from './fakes/log.js';
import { START_OF_TIME } from './fakes/process.js';
import { Disk, FakeStore } from './fakes/store.js';
import { REPLICA_FAULTS } from './faults.js';
import { POLICIES } from './toys.js';

function copyOf({ position, rows, blobs, journal }) {
  return Object.assign(new Disk(), { position, rows: new Map(rows), blobs: new Map(blobs), journal: new Map(journal) });
}

/**
 * Each is given a group at rest. It resolves with a function that strikes, and that gives the disks which are left, by
 * the ids of their machines.
 */
export const DISASTERS = {
  loseLog: async (world) => async () => {
    world.ensemble.isWiped = true;
    await world.sleep(world.random.pick([0, 0, 20, 2000]));
    return disksOf(killAll(world));
  },
  /** What was written without waiting for the disk is gone too. */
  loseLogAndPower: async (world) => async () => {
    for (const { disk } of killAll(world)) Object.assign(disk, { journal: new Map(), isJournalWhole: false });
    return disksOf(world.machines);
  },
  loseMajority: async (world) => async () => disksOf([world.random.pick(killAll(world))]),
  async loseSite(world, operator) {
    const standby = await addStandby(world, operator, { hasEngine: true });
    while (!world.state.member(standby.id)) await operator.change({ kind: 'addStandby', member: standby.id });
    await world.until(() => !unrest(world));
    const cutOff = () => REPLICA_FAULTS.cutOffWholly(world, standby, Infinity);
    const cancel = world.scheduler.after(world.random.between(0, 4000), cutOff);
    return async () => {
      cancel();
      killAll(world);
      return disksOf([standby]);
    };
  },
  async restoreBackup(world) {
    const machine = world.random.pick(world.machines);
    let backup = copyOf(machine.disk);
    const cancel = world.scheduler.after(world.random.between(0, 2500), () => (backup = copyOf(machine.disk)));
    return async () => {
      cancel();
      killAll(world);
      return new Map([[machine.id, backup]]);
    };
  },
};

const disksOf = (machines) => new Map(machines.map(({ id, disk }) => [id, disk]));

function killAll(world) {
  for (const machine of world.machines) machine.crash();
  return world.machines;
}

/** Begins a new incarnation from the most advanced of the disks, and resolves with whether nothing was lost. */
export async function rise(world, operator, disks, cause) {
  const { random } = world;
  const standings = [...disks].map(([id, disk]) => standingOf(id, new FakeStore(disk))).sort(byAdvance);
  const [source] = standings;
  const store = new FakeStore(disks.get(source.id));
  const kept = latestStateOf(new FakeStore(copyOf(disks.get(source.id))));
  const lostNothing = cause === 'recover' && unaccountedFor(kept.group.members, source, standings).length === 0;
  const members = world.machines.map(({ id }) => id);
  const now = START_OF_TIME + world.scheduler.now;
  const { incarnation } = beginIncarnation(store, { cause, id: 'second', now, members, lostNothing });
  world.note('operator', `begins an incarnation from ${source.id}, with ${lostNothing ? 'no' : 'a'} loss`);
  if (!lostNothing) world.restored = kept;

  const { onCommit } = world.ensemble;
  const { firstPosition } = incarnation;
  const records = Array(firstPosition);
  world.ensemble = Object.assign(new Ensemble(), { records, first: firstPosition, incarnation, onCommit });
  world.firstDisk = copyOf(disks.get(source.id));
  world.release = 'latest';
  world.wires.mendAll();
  const others = world.machines.filter(({ id }) => id !== source.id);
  const stale = others.length > 1 && random.chance(0.5) ? random.pick(others) : undefined;
  for (const machine of world.machines) {
    if (machine !== stale) machine.disk = machine.id === source.id ? disks.get(source.id) : new Disk();
    Object.assign(machine, { release: 'latest', downMs: 100 });
    // Its peers may reach it before it reaches the log.
    if (machine !== stale && random.chance(0.3)) REPLICA_FAULTS.loseSession(world, machine, random.spread(10, 1000));
    machine.start();
  }
  await Promise.all([stale && returnStale(world, stale), lostNothing || resumeWork(world, operator)]);
  return { lostNothing, hadStaleMember: stale !== undefined };
}

/** A member comes back with its disk from before. It must stay outside until that disk is set aside. */
async function returnStale(world, machine) {
  const { position } = machine.replica.state;
  for (let rounds = world.random.between(5, 40); rounds > 0; rounds -= 1) {
    await world.sleep(100);
    const seen = world.machines.filter((other) => other !== machine).flatMap(({ replica }) => replica.health());
    assert.ok(!machine.replica.ready, 'a stale member takes no requests');
    assert.equal(machine.replica.state.position, position, 'a stale member folds nothing');
    assert.ok(
      seen.every(({ id, state }) => id !== machine.id || state === 'down'),
      'a stale member is not heard',
    );
  }
  assert.equal(machine.replica.logProblem?.code, 'log-replaced');
  machine.crash({ downMs: 100 });
  machine.disk = new Disk();
}

async function resumeWork(world, operator) {
  const insist = async (change) => {
    while (!(await operator.change(change))) await world.sleep(200);
  };
  await world.sleep(world.random.between(0, 3000));
  if (world.random.chance(0.3)) {
    const partner = world.random.pick(POLICIES);
    // The operator's word covers what the partner has got, and what is still on its way there.
    await world.sleep(3000);
    for (const { kind, policy, call } of [...world.history])
      if (kind === 'received' && policy === partner) world.witness({ kind: 'retried', call });
    await insist({ kind: 'release', partner });
  }
  await insist({ kind: 'resumePartners' });
}
