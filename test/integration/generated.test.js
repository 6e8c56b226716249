import { sharedCluster } from '../support/cluster.js';
import { sharedLoggingEngine } from '../support/engine.js';
import { checkGenerated, deployGenerated } from '../support/processes/compare.js';
import { startEchoPartner } from '../support/processes/run.js';

/** `npm run test:generated` tries 500. */
const SEEDS = [1, 2, 3, 4, 5, 6, 7, 8];

describe('generated processes', () => {
  const parts = {};

  before(async () => {
    parts.partner = await startEchoPartner();
    parts.cluster = await sharedCluster();
    // ODE's in-memory mode loses replies to parallel calls now and then.
    parts.engine = await sharedLoggingEngine();
    await deployGenerated(SEEDS, parts);
  });

  after(() => parts.partner?.stop());

  for (const seed of SEEDS) it(`replicas agree on seed ${seed}`, () => checkGenerated(seed, parts));
});
