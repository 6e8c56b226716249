import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';

const instanceOf = (world, id) => [...(world.state?.instances.values() ?? [])].find((each) => each.id === id);

describe('a simulated group with a suspended instance', () => {
  it('keeps its message long past its expiry and a change of leader, and tells the caller', () =>
    scenario(
      async ({ world, clients, operator, leader, events, received }) => {
        const booking = clients.booking({ id: 'a', timeoutMs: 20_000 }, 3000);
        await world.until(() => instanceOf(world, 'a')?.waits.listens.length > 0);
        assert.ok(await operator.change({ kind: 'suspendInstance', instance: 1 }));
        await world.sleep(15_000);
        leader.crash({ downMs: 1000 });
        await world.sleep(15_000);
        assert.deepEqual([received('a/settle'), events('requestExpired')], [[], []]);
        assert.equal(clients.refusals[0].refusal, 'suspended');
        assert.ok(await operator.change({ kind: 'resumeInstance', instance: 1 }));
        assert.equal(await booking, 'closed a');
      },
      { settings: { requestTimeoutMs: 5000 } },
    ));

  it('sends its calls only once it is resumed', () =>
    scenario(async ({ world, clients, operator, received, callOf }) => {
      await operator.change({ kind: 'pausePartners' });
      const order = clients.order({ id: 'a', branches: [['unsafe']] });
      await world.until(() => callOf('a', '0.0'));
      await operator.change({ kind: 'suspendInstance', instance: 1 });
      await operator.change({ kind: 'resumePartners' });
      await world.sleep(500);
      const { length } = world.ensemble.records;
      await world.sleep(3000);
      assert.deepEqual([received('a/0.0'), world.ensemble.records.length], [[], length]);
      await operator.change({ kind: 'resumeInstance', instance: 1 });
      assert.equal(await order, '(a:0)');
    }));
});
