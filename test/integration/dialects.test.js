import assert from 'node:assert/strict';
import { sharedCluster } from '../support/cluster.js';
import { passCases, timedCases } from '../support/processes/cases.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { run, startEchoPartner } from '../support/processes/run.js';
import { SAVED_FORMS, SAVED_REPLY, savedFiles } from '../support/processes/saved-forms.js';
import { writeFolder, writeUnit } from '../support/processes/unit.js';

describe('older dialects, compensation, links and saved forms, on a group', () => {
  const cases = Object.entries({ ...passCases(), ...timedCases });
  const forms = Object.keys(SAVED_FORMS);
  let cluster, partner;

  before(async () => {
    partner = await startEchoPartner();
    cluster = await sharedCluster();
    const partnerUrl = partner.url;
    await cluster.deploy(
      ...cases.map(([name, options]) => writeUnit({ ...options, name: `Pass${name}`, partnerUrl })),
      ...forms.map((form) => writeFolder(`Saved ${form}`, savedFiles(form, { name: `Saved${form}`, partnerUrl }))),
    );
  });

  after(() => partner?.stop());

  const replyOf = (service) => withoutLostVotes(cluster, () => run(cluster.url(service)));

  for (const [name, { reply }] of cases) {
    it(`${name} gives ${reply}`, async () => assert.equal(await replyOf(`Pass${name}`), reply));
  }
  for (const form of forms) {
    it(`a unit saved as ${form} runs like the others`, async () =>
      assert.equal(await replyOf(`Saved${form}`), SAVED_REPLY));
  }
});
