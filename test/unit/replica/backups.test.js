import assert from 'node:assert/strict';
import { State } from '../../../dist/coordinator/state.js';
import { BLOB_GRACE_MS } from '../../../dist/replica/blobs/blobs.js';
import { FakeStore } from '../../simulator/fakes/store.js';
import { heal } from '../../simulator/faults.js';
import { scenario } from '../../simulator/scenario.js';
import { STATE_FAULTS } from '../../simulator/wrong-states.js';
import { unpack } from '../../support/backups.js';

const begin = ({ replica }, { signal } = new AbortController()) =>
  replica.backup({ group: 'shop', actor: 'cron', signal });

async function stateIn(stream) {
  const { contents, rows, blobs } = await unpack(stream);
  const store = new FakeStore();
  store.commit(contents.position, rows, []);
  return { state: new State(store), blobs, contents };
}

describe('a backup of a simulated group', () => {
  for (const release of ['latest', 'first']) {
    it(`holds what a member had not yet heard of, and nothing that came later, in a group of the ${release} release`, () =>
      scenario(
        async ({ world, clients, leader, followers: [behind] }) => {
          behind.release = 'latest';
          await behind.stop({ downMs: 100 });
          await world.until(() => behind.isRunning && behind.replica.ready);
          clients.gateways = [leader];
          world.isolate(behind.id);
          await clients.order({ id: 'before', branches: [], isLarge: true });
          const stream = await begin(behind);
          heal(world);
          await clients.order({ id: 'after', branches: [] });
          await world.sleep(1000);
          const { state, blobs, contents } = await stateIn(stream);
          // A reply may leave before its output is logged. The request is then open, and a replay gives that reply again.
          assert.ok(state.tables.receipts.get('before') ?? state.requests.get('before'));
          assert.ok(contents.confirmed);
          assert.ok(blobs.some((blob) => blob.includes('before')));
          assert.deepEqual(
            [state.tables.receipts.get('after'), contents.level],
            [undefined, release === 'first' ? 1 : 2],
          );
        },
        { release },
      ));
  }

  it('is refused by a member that cannot reach the log', () =>
    scenario(async ({ world, leader }) => {
      world.ensemble.isUp = false;
      await assert.rejects(begin(leader), { code: 'unavailable', message: /cannot reach ZooKeeper/ });
      world.ensemble.isUp = true;
    }));

  it('is given up by a member whose state has gone wrong, although nobody had noticed when it began', () =>
    scenario(async ({ world, events, followers: [wrong] }) => {
      STATE_FAULTS.misfold(world, wrong);
      await assert.rejects(unpack(await begin(wrong)), /gave up: r\d has a state that differs/);
      await world.until(() => events('stateRepaired').length > 0);
    }));

  it('is refused while two are under way', () =>
    scenario(async ({ leader }) => {
      const first = new AbortController();
      await Promise.all([begin(leader, first), begin(leader)]);
      await assert.rejects(begin(leader), /2 backups already/);
      first.abort();
      await begin(leader);
    }));

  it('keeps its blobs from the sweeper until it has ended', () =>
    scenario(
      async ({ world, clients, leader }) => {
        const booking = clients.booking({ id: 'a', isLarge: true }, 2000);
        await world.sleep(1000);
        const { blob } = world.state.instances.get(1).inputs.at(0).request.message.body;
        const backup = new AbortController();
        await begin(leader, backup);
        await booking;
        await world.sleep(BLOB_GRACE_MS + 120_000);
        assert.ok(leader.disk.blobs.has(blob));
        backup.abort();
        await world.sleep(70_000);
        assert.ok(!leader.disk.blobs.has(blob));
      },
      { replicas: 1, limitMs: 2 * BLOB_GRACE_MS },
    ));
});
