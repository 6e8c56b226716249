import { sharedCluster } from '../support/cluster.js';
import { checkRace, RACES, writeRace } from '../support/processes/races.js';
import { startEchoPartner } from '../support/processes/run.js';

/** `npm run test:races` plays 500. */
const INSTANCES = 16;

describe('racing processes', () => {
  const parts = {};

  before(async () => {
    parts.partner = await startEchoPartner({ delayMs: () => Math.random() * 10 });
    parts.cluster = await sharedCluster();
    await parts.cluster.deploy(...Object.keys(RACES).map((name) => writeRace(name, parts.partner.url)));
  });

  after(() => parts.partner?.stop());

  for (const name of Object.keys(RACES)) {
    it(`${name} has one outcome, which client and partner both see`, () => checkRace(name, INSTANCES, parts));
  }
});
