// LOCKSTEP_SEEDS=120-139 picks the seeds, and LOCKSTEP_TEST_KEEP=1 keeps their units and the logs.
import assert from 'node:assert/strict';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';
import { compareData, deployData, groupSide, plainSide, startDataPartner } from '../support/data/compare.js';
import { startEngine } from '../support/engine.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { seedBatches } from '../support/seeds.js';

/** Each batch gets fresh engines, which keeps their memory small. */
const BATCH_SIZE = 125;
const CLIENTS = 8;
const DEPLOY_TIMEOUT_MS = 900_000;

for (const seeds of seedBatches('0-999', BATCH_SIZE)) {
  describe(`generated data handling ${seeds[0]} to ${seeds.at(-1)}`, () => {
    const results = new Map();
    let parts = [];
    let votes;

    before(async function () {
      this.timeout(DEPLOY_TIMEOUT_MS);
      parts = await Promise.all([
        startCluster(ALL_ENGINES_RUN),
        startEngine({ mode: 'logging' }),
        startDataPartner(),
        startDataPartner(),
      ]);
      const [cluster, engine, ...partners] = parts;
      const [plain, group] = [plainSide(engine, partners[0]), groupSide(cluster, partners[1])];
      await deployData(seeds, [plain, group]);
      const waiting = [...seeds];
      const client = async () => {
        for (let seed; (seed = waiting.shift()) !== undefined;) {
          await results
            .set(seed, compareData(seed, plain, group))
            .get(seed)
            .catch(() => undefined);
        }
      };
      votes = withoutLostVotes(cluster, () => Promise.all(Array.from({ length: CLIENTS }, client)));
      await votes.catch(() => undefined);
    });

    after(() => Promise.all(parts.map((part) => part.stop())));

    // A seed is pending when plain ODE itself breaks on it.
    for (const seed of seeds) {
      it(`seed ${seed} gives client and partner the same`, async function () {
        if (!(await results.get(seed))) this.skip();
      });
    }

    it('loses no vote', () => votes);

    it('has plain ODE run most of them', async () => {
      const outcomes = await Promise.allSettled(results.values());
      assert.ok(outcomes.filter(({ value }) => value === false).length <= Math.ceil(seeds.length / 5));
    });
  });
}
