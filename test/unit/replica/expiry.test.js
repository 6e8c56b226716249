import assert from 'node:assert/strict';
import { scenario } from '../../simulator/scenario.js';

const tablesOn = ({ disk }) => new Set([...disk.rows.values()].map(({ table }) => table));

describe('a group that nobody uses', () => {
  for (const release of ['latest', 'first']) {
    it(`clears every disk of what has expired, and then logs nothing more (founded by the ${release} release)`, () =>
      scenario(
        async ({ world, clients }) => {
          for (const machine of world.machines.filter(({ runs }) => runs === 'first')) {
            machine.release = 'latest';
            await machine.stop({ downMs: 100 });
            await world.until(() => machine.isRunning && machine.replica.ready);
          }
          await clients.order({ id: 'a', branches: [] });
          await world.sleep(25_000);
          for (const machine of world.machines) assert.ok(tablesOn(machine).has('receipt'));
          await world.sleep(12_000);
          for (const machine of world.machines) {
            assert.ok(!tablesOn(machine).has('receipt') && !tablesOn(machine).has('trace'));
          }
          const { position } = world.state;
          await world.sleep(60_000);
          assert.equal(world.state.position, position);
          clients.repeatAll = async () => {};
        },
        { release, settings: { retentionMs: 30_000 } },
      ));
  }
});
