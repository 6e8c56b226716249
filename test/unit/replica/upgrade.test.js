import assert from 'node:assert/strict';
import { unrest } from '../../simulator/checks.js';
import { UPGRADE } from '../../simulator/releases.js';
import { scenario } from '../../simulator/scenario.js';
import { manifestOf } from '../../simulator/toys.js';

const ofFirstRelease = (story) => scenario(story, { release: 'first' });
const NEW_UNIT = { manifest: { ...manifestOf('v2'), format: 2 }, transformed: {}, contracts: {} };

async function restart(world, machine, release) {
  machine.release = release;
  await machine.stop({ downMs: 100 });
  await world.until(() => machine.isRunning && !unrest(world));
}

async function restartAll(world) {
  for (const machine of world.machines) await restart(world, machine, 'latest');
}

describe('a group of the first release', () => {
  it('names the members that hold it back, one that has gone back and one that is down among them', () =>
    ofFirstRelease(async ({ world, clients }) => {
      const [r1, r2, r3] = world.machines;
      await restart(world, r1, 'latest');
      await assert.rejects(r1.replica.change(UPGRADE, 'a'), /r2 runs release 0.1.0, .*; r3 runs release 0.1.0/);
      await assert.rejects(r1.replica.deploy(NEW_UNIT, 'a'), /needs level 2.* r2 runs .* r3 runs .*lockstep upgrade/);

      await restartAll(world);
      assert.match(r1.replica.preview(UPGRADE).summary, /from level 1 to level 2/);
      await clients.order({ id: 'mixed', branches: [['unsafe']] });
      await restart(world, r2, 'first');
      r3.crash();
      await world.sleep(100);
      assert.match(r1.replica.preview(UPGRADE).refusal, /^r2 runs release 0.1.0, which cannot run level 2; r3 is down/);
      assert.deepEqual(new Set(world.ensemble.records.map(([format]) => format)), new Set([1]));
    }));

  it('takes a unit of format 2 once it is raised, and can roll back to the old one', () =>
    ofFirstRelease(async ({ world, operator, leader }) => {
      await restartAll(world);
      await assert.rejects(leader.replica.deploy(NEW_UNIT, 'a'), /Every member can run it/);
      await leader.replica.change(UPGRADE, 'a');
      await leader.replica.deploy(NEW_UNIT, 'a');
      assert.ok(await operator.change({ kind: 'rollback', unit: 'shop' }));
      await world.until(() => world.state.versions.get('v1').state === 'active');
    }));

  for (const [where, orders] of [
    ['the log', 0],
    ['a snapshot', 30],
  ]) {
    it(`stops an old sidecar that meets the new level in ${where}, and takes it back with the new release`, () =>
      ofFirstRelease(async ({ world, clients }) => {
        const [r1, r2, r3] = world.machines;
        await restartAll(world);
        await world.sleep(1000);
        await r1.replica.change(UPGRADE, 'a');
        r3.crash();
        clients.gateways = [r1, r2];
        for (let n = 0; n < orders; n++) await clients.order({ id: `o${n}`, branches: [['idempotent']] });
        await world.sleep(orders * 100);
        assert.equal(world.ensemble.first > r3.disk.position, orders > 0);

        Object.assign(r3, { release: 'first', downMs: 100 }).start();
        await world.until(() => r3.timesTooOld === 1);
        await world.until(() => r3.isRunning && r3.health?.state === 'live');
      }));
  }

  it('stops an old sidecar that joins after the upgrade', () =>
    ofFirstRelease(async ({ world, leader }) => {
      await restartAll(world);
      await leader.replica.change(UPGRADE, 'a');
      await leader.replica.change({ kind: 'addMember', member: 'r4' }, 'a');
      const r4 = world.addMachine();
      await world.until(() => r4.timesTooOld === 1);
      assert.equal(world.state.member('r4').role, 'learner');
    }));
});
