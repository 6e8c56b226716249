// LOCKSTEP_SEEDS=120-139 picks the seeds, and LOCKSTEP_TEST_KEEP=1 keeps their units and the logs.
import assert from 'node:assert/strict';
import { generateConversation } from '../support/processes/generator.js';
import { compareWithSaving, dataCase, startBareEngine } from '../support/processes/saving.js';
import { seedBatches } from '../support/seeds.js';

const BATCH_SIZE = 50;
const DEPLOY_TIMEOUT_MS = 900_000;
/** Each process takes its inputs in so many orders. */
const ORDERS = 2;

for (const seeds of seedBatches('0-299', BATCH_SIZE)) {
  describe(`saved states of the generated processes ${seeds[0]} to ${seeds.at(-1)}`, () => {
    const [bundles, dataBundles, rests] = [new Map(), new Map(), []];
    let bare;

    before(async function () {
      this.timeout(DEPLOY_TIMEOUT_MS);
      bare = await startBareEngine();
      const install = (seed) => bare.install({ ...generateConversation(seed), name: `Seed${seed}` });
      await Promise.all(seeds.map(async (seed) => bundles.set(seed, await install(seed))));
      await Promise.all(seeds.map(async (seed) => dataBundles.set(seed, await bare.install(dataCase(seed).folder))));
    });

    after(() => bare?.stop());

    for (const seed of seeds) {
      it(`seed ${seed} gives the same outputs from a state at every rest`, async () => {
        for (let order = 0; order < ORDERS; order++) {
          const { states } = await compareWithSaving(bare.engine, bundles.get(seed), { seed: seed * ORDERS + order });
          rests.push(...states.map(Boolean));
        }
      });

      it(`seed ${seed} keeps its data through a state at every rest`, async () => {
        const { states } = await compareWithSaving(bare.engine, dataBundles.get(seed), dataCase(seed).options);
        rests.push(...states.map(Boolean));
      });
    }

    it('saves at most rests', () => {
      const saved = rests.filter(Boolean).length;
      console.log(`      ${saved} of ${rests.length} rests had a state`);
      assert.ok(saved > rests.length / 2);
    });
  });
}
