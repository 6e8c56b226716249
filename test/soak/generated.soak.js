// LOCKSTEP_SEEDS=120-139 picks the seeds, and LOCKSTEP_TEST_KEEP=1 keeps their units and the logs.
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';
import { startEngine } from '../support/engine.js';
import { checkGenerated, deployGenerated } from '../support/processes/compare.js';
import { startEchoPartner } from '../support/processes/run.js';
import { seedBatches } from '../support/seeds.js';

/** Each batch gets fresh engines, which keeps their memory small. */
const BATCH_SIZE = 50;
const DEPLOY_TIMEOUT_MS = 900_000;

for (const seeds of seedBatches('0-499', BATCH_SIZE)) {
  describe(`generated processes ${seeds[0]} to ${seeds.at(-1)}`, () => {
    const parts = {};

    before(async function () {
      this.timeout(DEPLOY_TIMEOUT_MS);
      // Uneven answers let parallel calls finish in any order.
      parts.partner = await startEchoPartner({ delayMs: () => Math.random() * 4 });
      parts.cluster = await startCluster(ALL_ENGINES_RUN);
      parts.engine = await startEngine({ mode: 'logging' });
      await deployGenerated(seeds, parts);
    });

    after(() => Promise.all([parts.cluster?.stop(), parts.engine?.stop(), parts.partner?.stop()]));

    for (const seed of seeds) it(`replicas agree on seed ${seed}`, () => checkGenerated(seed, parts));
  });
}
