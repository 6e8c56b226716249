import assert from 'node:assert/strict';
import { addStandby } from '../../simulator/changes.js';
import { unrest } from '../../simulator/checks.js';
import { Disk } from '../../simulator/fakes/store.js';
import { scenario } from '../../simulator/scenario.js';
import { STATE_FAULTS } from '../../simulator/wrong-states.js';

const { misfold, loseRow } = STATE_FAULTS;
const order = (clients, id) => clients.order({ id, branches: [['unsafe']] });
const replicasOf = (events) => events.map(({ replica }) => replica);
const untilRepairs = ({ world, events }, count) =>
  world.until(() => events('stateRepaired').length === count && !unrest(world));

describe('a member whose state differs', () => {
  it('stops leading and serving, is repaired, and costs no request under steady load', () =>
    scenario(async ({ world, clients, leader, followers, events }) => {
      clients.gateways = followers;
      misfold(world, leader);
      const stopped = world
        .until(() => leader.health.state === 'diverged', 1)
        .then(() => ({ ready: leader.replica.ready, at: world.scheduler.now }));
      const { now } = world.scheduler;
      for (let n = 0; events('stateRepaired').length === 0; n++) await order(clients, `o${n}`);

      const { ready, at } = await stopped;
      assert.deepEqual([ready, at - now < 6500, world.leader === leader], [false, true, false]);
      const [{ severity, replica, message }, ...more] = events('stateDiverged');
      assert.deepEqual([severity, replica, more, clients.refusals], ['critical', leader.id, [], []]);
      assert.match(message, new RegExp(`differs from that of ${followers.map(({ id }) => id).join(', ')} at position`));
    }));

  it('is found in a quiet group, when a row went from its disk while it was down', () =>
    scenario(async (scene) => {
      loseRow(scene.world, scene.followers[0], 100);
      await untilRepairs(scene, 1);
    }));

  it('is found by the next reading of its store, when a row went from its disk while it ran', () =>
    scenario(async (scene) => {
      const [{ id, disk }] = scene.followers;
      scene.world.wrongStates.add(id);
      disk.rows.delete([...disk.rows.keys()].find((key) => key.startsWith('event')));
      await scene.world.sleep(5000);
      assert.deepEqual(scene.events('stateDiverged'), []);
      await untilRepairs(scene, 1);
    }));

  it('is repaired when a row cannot be read', () =>
    scenario(async (scene) => {
      const [machine] = scene.followers;
      scene.world.wrongStates.add(machine.id);
      machine.crash({ downMs: 100 });
      const [key, row] = [...machine.disk.rows].find(([, { table }]) => table === 'applied');
      machine.disk.rows.set(key, { ...row, value: Buffer.of(2, 0xc0) });
      await untilRepairs(scene, 1);
    }));

  it('stays out, and keeps its store, when that is past the end of the log', () =>
    scenario(async (scene) => {
      const [machine] = scene.followers;
      scene.world.wrongStates.add(machine.id);
      machine.crash({ downMs: 100 });
      const position = (machine.disk.position += 1000);
      await scene.world.sleep(60_000);
      const { logProblem, ready } = machine.replica;
      assert.deepEqual([logProblem?.code, ready, machine.disk.position], ['log-lost', false, position]);
      machine.crash({ downMs: 100 });
      machine.disk = new Disk();
    }));

  it('is repaired when it is a standby', () =>
    scenario(async (scene) => {
      const standby = await addStandby(scene.world, scene.operator);
      await scene.world.until(() => standby.health?.state === 'standby' && !unrest(scene.world));
      loseRow(scene.world, standby, 100);
      await untilRepairs(scene, 1);
    }));

  it('stays out after three repairs in an hour, until it is restarted', () =>
    scenario(async (scene) => {
      const { world, clients, leader, followers, events } = scene;
      const [machine] = followers;
      clients.gateways = [leader];
      for (const round of [1, 2, 3, 4]) {
        misfold(world, machine);
        await order(clients, `o${round}`);
        if (round < 4) await untilRepairs(scene, round);
      }
      await world.sleep(20_000);
      assert.deepEqual([machine.health.state, replicasOf(events('stateKeepsDiverging'))], ['diverged', [machine.id]]);
      machine.crash({ downMs: 100 });
      await world.until(() => machine.isRunning && !unrest(world));
    }));

  it('is not overwritten, nor copied, while no state has a majority', () =>
    scenario(async (scene) => {
      const { world, clients, leader, followers, events } = scene;
      const [wrong, wiped] = followers;
      wiped.crash();
      wiped.disk = new Disk();
      clients.gateways = [leader];
      world.wrongStates.add(leader.id);
      misfold(world, wrong);
      for (let n = 0; n < 10; n++) await order(clients, `o${n}`);
      await world.sleep(15_000);
      assert.deepEqual(replicasOf(events('stateDisputed')).sort(), [leader.id, wrong.id].sort());
      assert.match(events('stateDisputed')[0].message, /nobody's is overwritten/);

      wiped.start();
      await world.sleep(5000);
      assert.deepEqual([wiped.disk.position, events('stateDiverged')], [0, []]);

      // The operator takes the side of the leader, as the runbook says.
      wrong.crash();
      await world.until(() => wiped.health?.state === 'live');
      wrong.start();
      await untilRepairs(scene, 1);
      assert.deepEqual(replicasOf(events('stateRepaired')), [wrong.id]);
    }));
});
