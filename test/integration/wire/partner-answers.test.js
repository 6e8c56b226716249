import assert from 'node:assert/strict';
import { ANSWERS_TO } from '../../support/answers/catalogue.js';
import { startRawPartner } from '../../support/answers/raw-partner.js';
import { listen, writeListener } from '../../support/answers/unit.js';
import { sharedCluster } from '../../support/cluster.js';
import { sharedLoggingEngine } from '../../support/engine.js';
import { withoutLostVotes } from '../../support/processes/compare.js';

describe("partners' answers, on plain ODE and on a group", () => {
  let partner, engine, cluster;

  before(async () => {
    partner = await startRawPartner();
    const unit = writeListener(partner.url, 'http.default-headers.x-LOWER=1');
    [engine, cluster] = await Promise.all([sharedLoggingEngine(), sharedCluster()]);
    await Promise.all([engine.deploy([unit]), cluster.deploy(unit)]);
  });

  after(() => partner.stop());

  async function hear(url, what, answer) {
    partner.answer = answer;
    partner.calls = [];
    const heard = await listen(url, what);
    // ODE would send its next call on a connection that the partner holds.
    partner.server.closeAllConnections();
    return heard;
  }

  for (const [what, rows] of Object.entries(ANSWERS_TO)) {
    it(`gives the process the same from each answer to: ${what}`, async () => {
      const differences = [];
      await withoutLostVotes(cluster, async () => {
        for (const [name, onOde, answer, onGroup = onOde] of rows) {
          const heard = [
            await hear(`${engine.url}/Listener`, what, answer),
            await hear(cluster.url('Listener'), what, answer),
          ];
          const found = [...heard, partner.calls.length];
          if (found.join() !== [onOde, onGroup, 1].join()) differences.push({ name, onOde, onGroup, found });
        }
      });
      assert.deepEqual(differences, []);
    });
  }

  for (const what of ['document', 'post']) {
    it(`spells the headers of a ${what} request as ODE does`, async () => {
      const [[, , answer]] = ANSWERS_TO[what];
      const namesFrom = async (url) => {
        await hear(url, what, answer);
        const names = partner.calls[0].rawHeaders.filter((_each, index) => index % 2 === 0);
        return names.map((name) => name.replace('Transfer-Encoding', 'Content-Length')).sort();
      };
      const ofOde = await namesFrom(`${engine.url}/Listener`);
      assert.ok(ofOde.includes('x-LOWER'));
      assert.deepEqual(await namesFrom(cluster.url('Listener')), ofOde);
    });
  }
});
