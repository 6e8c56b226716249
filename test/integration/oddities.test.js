import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { readMessage, writeMessage } from '../../dist/examples/soap.js';
import { closeServer } from '../../dist/proxy/listen.js';
import { sharedCluster } from '../support/cluster.js';
import { sharedLoggingEngine } from '../support/engine.js';
import { withoutLostVotes } from '../support/processes/compare.js';
import { ODDITIES, writeOddity, ZONED } from '../support/processes/oddities.js';
import { run } from '../support/processes/run.js';
import { NAMESPACE } from '../support/processes/unit.js';
import { postSoap } from '../support/soap-client.js';

const NOTHING = writeMessage({ namespace: NAMESPACE, name: 'echoed', fields: { text: '(nothing)' } });

describe('odd units that plain ODE runs', () => {
  const cases = Object.entries({ ...ODDITIES, 'times without a zone': ZONED });
  let cluster, engine, partner;

  before(async () => {
    // The usual partner takes no call with an empty body.
    partner = createServer((request, response) =>
      request.resume().on('end', () => response.setHeader('content-type', 'text/xml').end(NOTHING)),
    );
    await once(partner.listen(0, '127.0.0.1'), 'listening');
    const partnerUrl = `http://127.0.0.1:${partner.address().port}`;
    const write = (prefix) =>
      cases.map(([, options], index) => writeOddity({ ...options, name: prefix + index, partnerUrl }));
    [engine, cluster] = await Promise.all([sharedLoggingEngine(), sharedCluster()]);
    await Promise.all([engine.deploy(write('PlainOdd')), cluster.deploy(...write('Odd'))]);
  });
  after(() => closeServer(partner));

  cases.forEach(([what, { request, gives }], index) => {
    it(`gives what ODE gives for ${what}`, async () => {
      const expected = (name) => (typeof gives === 'function' ? gives(name) : gives).trim();
      const ask = async (url) =>
        request ? readMessage((await postSoap(url, request, { action: 'run' })).text).fields.text : run(url);
      assert.equal((await ask(`${engine.url}/PlainOdd${index}`)).trim(), expected(`PlainOdd${index}`), 'on plain ODE');
      const reply = await withoutLostVotes(cluster, () => ask(cluster.url(`Odd${index}`)));
      assert.equal(reply.trim(), expected(`Odd${index}`));
    });
  });
});
