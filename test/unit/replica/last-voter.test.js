import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';

const change = (machine, kind, member) => machine.replica.operator.change({ kind, member }, 'operator');
const order = (clients) => clients.order({ id: 'order', branches: [['unsafe']] });

describe('the last voter that is not draining', () => {
  it('cannot be removed until another is taken back', () =>
    scenario(async ({ world, clients, leader, followers }) => {
      for (const { id } of followers) await change(leader, 'drainMember', id);
      await assert.rejects(change(leader, 'removeMember', leader.id), /every other voter is draining/);

      const [heir] = followers;
      await change(leader, 'addMember', heir.id);
      await change(leader, 'removeMember', leader.id);
      await world.until(() => world.leader === heir);
      clients.gateways = [heir];
      await order(clients);
    }));

  it('may leave at the moment of a drain, and the group goes on once a drained one is taken back', () =>
    scenario(async ({ world, clients, leader, followers: [drained, heir] }) => {
      await change(leader, 'drainMember', drained.id);
      await Promise.all([change(leader, 'drainMember', heir.id), change(leader, 'removeMember', leader.id)]);
      await world.sleep(5000);
      assert.deepEqual(
        world.state.group.members.map(({ role }) => role),
        ['draining', 'draining'],
      );

      await change(heir, 'addMember', heir.id);
      await world.until(() => world.leader === heir);
      clients.gateways = [heir];
      await order(clients);
    }));
});
