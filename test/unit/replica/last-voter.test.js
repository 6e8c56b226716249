import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';

const change = (machine, kind, member) => machine.replica.change({ kind, member }, 'operator');
const order = (clients) => clients.order({ id: 'order', branches: [['unsafe']] });

describe('the last voter that is not draining', () => {
  it('cannot be removed until another is taken back', () =>
    scenario(async ({ world, clients, leader, followers }) => {
      for (const { id } of followers) await change(leader, 'drainMember', id);
      await assert.rejects(change(leader, 'removeMember', leader.id), /no other voter is left/);

      const [heir] = followers;
      await change(leader, 'addMember', heir.id);
      await change(leader, 'removeMember', leader.id);
      await world.until(() => world.leader === heir);
      clients.gateways = [heir];
      await order(clients);
    }));

  it('stays when its removal races a drain', () =>
    scenario(async ({ world, clients, leader, followers: [drained, heir] }) => {
      await change(leader, 'drainMember', drained.id);
      const [drain, removal] = [change(leader, 'drainMember', heir.id), change(leader, 'removeMember', leader.id)];
      await Promise.all([drain, assert.rejects(removal, /no other voter is left/)]);
      await world.sleep(5000);
      assert.equal(world.state.member(leader.id).role, 'voter');
      clients.gateways = [leader];
      await order(clients);
    }));
});
