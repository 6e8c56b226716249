import assert from 'node:assert/strict';
import { ALL_ENGINES_RUN, startCluster } from '../support/cluster.js';
import { checkRace, RACES, writeRace } from '../support/processes/races.js';
import { startEchoPartner } from '../support/processes/run.js';

const INSTANCES = Number(process.env.INSTANCES ?? 500);

describe(`${INSTANCES} instances of each racing process`, function () {
  this.timeout(0);
  const parts = {};

  before(async () => {
    parts.partner = await startEchoPartner({ delayMs: () => Math.random() * 100 });
    parts.cluster = await startCluster({
      ...ALL_ENGINES_RUN,
      units: Object.keys(RACES).map((name) => writeRace(name, parts.partner.url)),
    });
  });

  after(() => Promise.all([parts.cluster?.stop(), parts.partner?.stop()]));

  for (const name of Object.keys(RACES)) {
    it(name, async () => {
      const counts = await checkRace(name, INSTANCES, parts);
      console.log(`      ${counts.size} outcomes, the commonest ${Math.max(...counts.values())} times`);
      assert.ok(counts.size > 1, 'the race went both ways');
    });
  }
});
