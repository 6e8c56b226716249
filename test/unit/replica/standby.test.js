import assert from 'node:assert/strict';
import { thresholdOf } from '../../../dist/coordinator/quorum.js';
import { addStandby } from '../../simulator/changes.js';
import { scenario } from '../../simulator/scenario.js';

const withStandby = (story, options) =>
  scenario(async (scene) => {
    const { world, operator, clients } = scene;
    clients.gateways = [...world.machines];
    const standby = await addStandby(world, operator, options);
    await world.until(() => standby.health?.state === 'standby');
    await story({ ...scene, standby });
  });

async function orders(clients, count) {
  for (let n = 0; n < count; n++) await clients.order({ id: `o${n}`, branches: [['idempotent']] });
}

describe('a standby', () => {
  it('counts for no majority, takes no requests and does not lead when it alone is left', () =>
    withStandby(async ({ world, standby }) => {
      const { number } = world.state.group.epoch;
      assert.deepEqual([thresholdOf(world.state.group), standby.replica.ready], [2, false]);
      for (const machine of world.machines) if (machine !== standby) machine.crash();
      await world.sleep(10_000);
      assert.equal(standby.replica.state.group.epoch.number, number);
    }));

  it('holds up neither a deploy nor the cut of the log while it is away, and then fetches the unit', () =>
    withStandby(async ({ world, clients, operator, standby }) => {
      standby.crash();
      const { now } = world.scheduler;
      assert.ok(await operator.deploy('v2', { isLarge: true }));
      assert.ok(world.scheduler.now - now < 1500, 'the deploy waited');
      await orders(clients, 1);
      await world.sleep(2000);
      assert.ok(world.ensemble.first > standby.disk.position, 'the log was not cut');

      standby.start();
      await world.until(() => standby.health?.state === 'standby');
      assert.ok(standby.disk.blobs.has(world.state.versions.get('v2').bundle.blob));
    }));

  it('cannot become a voter without an engine, and is removed like any member', () =>
    withStandby(async ({ world, leader, standby }) => {
      await world.sleep(500);
      const ask = (kind, member = standby.id) => leader.replica.change({ kind, member }, 'a');
      await assert.rejects(ask('addMember'), /r4 has no engine in its configuration/);
      await assert.rejects(ask('handOver'), /r4 is not a voter/);
      await assert.rejects(ask('addStandby', leader.id), /is a voter. Remove it first/);
      await ask('removeMember');
    }));

  it('leaves an engine that it has unused, until it takes the place of a voter', () =>
    withStandby(
      async ({ world, clients, leader, followers, standby }) => {
        standby.engine.wrongness = 1;
        await orders(clients, 3);
        standby.engine.wrongness = 0;
        assert.equal(world.state.member(standby.id).lostVotes, 0);
        await leader.replica.change({ kind: 'addMember', member: standby.id, replaces: followers[0].id }, 'a');
        await world.until(() => standby.health.state === 'live');
        assert.equal(standby.replica.state.member(followers[0].id), undefined);
        clients.gateways = [standby];
      },
      { hasEngine: true },
    ));

  it('needs level 2', () =>
    scenario(
      async ({ leader }) => {
        assert.match(leader.replica.preview({ kind: 'addStandby', member: 'r4' }).refusal, /needs level 2/);
      },
      { release: 'first' },
    ));
});
