import assert from 'node:assert/strict';
import { readMessage } from '../../dist/examples/soap.js';
import { sharedCluster } from '../support/cluster.js';
import { DATA_CASES } from '../support/data/cases.js';
import { compareData, deployData, groupSide, plainSide, startDataPartner } from '../support/data/compare.js';
import { sharedLoggingEngine } from '../support/engine.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { startEchoPartner } from '../support/processes/run.js';
import { NAMESPACE, writeUnit } from '../support/processes/unit.js';
import { postSoap } from '../support/soap-client.js';

/** `npm run test:data` tries 1,000. */
const SEEDS = [1, 2, 3, 4, 5, 6, 33, 611];

async function replyTo(url, text = 'go') {
  const body = `<s:Body><t:run xmlns:t="${NAMESPACE}"><t:text>${text}</t:text></t:run></s:Body>`;
  const envelope = `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">${body}</s:Envelope>`;
  const reply = await postSoap(url, envelope, { action: 'run' });
  return readMessage(reply.text).fields.text ?? reply.text;
}

describe('data, as ODE with its database handles it', () => {
  let cluster, engine, partners, plain, group;

  before(async () => {
    partners = await Promise.all([startEchoPartner(), startDataPartner(), startDataPartner()]);
    [cluster, engine] = await Promise.all([sharedCluster(), sharedLoggingEngine()]);
    const cases = Object.entries(DATA_CASES).map(([name, options]) =>
      writeUnit({ ...options, name, partnerUrl: partners[0].url }),
    );
    [plain, group] = [plainSide(engine, partners[1]), groupSide(cluster, partners[2])];
    await deployData(SEEDS, [plain, group], cases);
  });

  after(() => Promise.all(partners?.map((partner) => partner.stop()) ?? []));

  for (const [name, { text, reply }] of Object.entries(DATA_CASES)) {
    it(`${name} gives "${reply}"`, async () => {
      const replies = await withoutLostVotes(cluster, () =>
        Promise.all([plain, group].map(({ url }) => replyTo(url(name), text))),
      );
      assert.deepEqual(replies, [reply, reply]);
    });
  }

  for (const seed of SEEDS) {
    it(`seed ${seed} gives client and partner the same`, async () => {
      assert.ok(await withoutLostVotes(cluster, () => compareData(seed, plain, group)), 'plain ODE runs it');
    });
  }
});
