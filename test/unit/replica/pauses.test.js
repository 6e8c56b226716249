import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';

const pause = (partner) => ({ kind: 'pausePartners', partner });
const resume = (partner) => ({ kind: 'resumePartners', partner });
const onlyCall = (world) => [...world.state.instances.values()][0]?.calls.get('0.0');

describe('a paused partner', () => {
  it('gets no call and costs no record, under a new leader too, while other partners are called', () =>
    scenario(async ({ world, clients, leader, followers, received }) => {
      clients.gateways = followers;
      await leader.replica.change(pause('unsafe'), 'a');
      const answer = clients.order({ id: 'a', branches: [['unsafe']] });
      await clients.order({ id: 'b', branches: [['idempotent']] });
      leader.crash({ downMs: 1000 });
      await world.sleep(8000);
      const records = world.ensemble.records.length;
      await world.sleep(5000);
      assert.deepEqual([received('a/0.0'), onlyCall(world).attempts, world.ensemble.records.length], [[], [], records]);
      await followers[0].replica.change(resume('unsafe'), 'a');
      await answer;
      assert.equal(received('a/0.0').length, 1);
    }));

  it('is not asked whether a call happened until it is resumed', () =>
    scenario(async ({ world, clients, leader, followers, received }) => {
      clients.gateways = followers;
      const answer = clients.order({ id: 'a', branches: [['verifiable']] });
      await world.until(() => received('a/0.0').length === 1, 0.5);
      leader.crash({ downMs: 1000 });
      await followers[0].replica.change(pause(), 'a');
      await world.sleep(15_000);
      assert.equal(onlyCall(world).state, 'verifying');
      await followers[0].replica.change(resume(), 'a');
      await answer;
      assert.equal(received('a/0.0').length, 1);
    }));
});
