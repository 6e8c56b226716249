import assert from 'node:assert/strict';
import { eventually } from '../../support/eventually.js';
import { answer, elementsOf, send, startRecorder, textOf, typed } from '../../support/wire.js';
import { sharedRelay } from '../wire/relay.js';
import { startCxf } from './cxf-peer.js';

const notice = (text) => `<r:notify xmlns:r="urn:relay"><text>${text}</text><source>cxf</source></r:notify>`;

describe('Apache CXF before and behind a group, with reliable messaging', () => {
  let cluster, cxf, wire;
  /** The depot takes this message, and its acknowledgement never gets back. */
  let swallowed;
  const sent = (local) => wire.calls.filter(({ text }) => elementsOf(text, local).length > 0);

  before(async () => {
    [{ cluster }, cxf] = await Promise.all([sharedRelay(), startCxf()]);
    wire = await startRecorder(async ({ bytes, text, headers }, response) => {
      const reply = await send(cxf.depotUrl, { body: bytes, headers: { soapaction: headers.soapaction } });
      if (swallowed !== undefined && textOf(text, 'text') === swallowed) swallowed = undefined;
      else answer(response, reply.bytes, { status: reply.status });
    });
    const depot = { reliableMessaging: true, endpoints: [{ address: `${wire.url}/depot` }] };
    await cluster.lockstep('settings', 'set', `partners.Depot=${JSON.stringify(depot)}`);
  });
  after(async () => {
    await Promise.all([cxf?.stop(), wire?.stop(), cluster.untilLive()]);
    await cluster.lockstep('settings', 'unset', 'partners.Depot');
  });

  it('gets replies in the offered sequences, through every gateway', async () => {
    for (const { id } of cluster.replicas) {
      assert.equal(await cxf.ask(`${cluster.url('Relay', id)} ${typed('note', id)}`), `stored ${id}`);
    }
    assert.deepEqual(cxf.heard('depot'), ['note r1', 'note r2', 'note r3']);
  });

  it('has each message arrive once and in order, when the leader dies mid-sequence', async () => {
    const leader = await cluster.leader();
    const survivor = cluster.replicas.find(({ id }) => id !== leader).id;
    const recorded = () => cxf.heard('depot').filter((line) => line.startsWith('query'));
    const notify = async (text, gateway) => {
      assert.equal(await cxf.ask(`${cluster.url('Notify', gateway)} ${notice(text)}`), 'sent');
      await eventually(() => recorded().includes(`query ${text}`));
    };
    swallowed = 'c';
    for (const text of 'abc') await notify(text, leader);
    await eventually(() => swallowed === undefined);
    cluster.kill(leader, 'sidecar');
    for (const text of 'def') await notify(text, survivor);

    assert.deepEqual(
      recorded(),
      [...'abcdef'].map((text) => `query ${text}`),
    );
    const numbers = sent('query').map(({ text }) => `${textOf(text, 'text')}${textOf(text, 'MessageNumber')}`);
    assert.deepEqual([...new Set(numbers)], ['a4', 'b5', 'c6', 'd7', 'e8', 'f9']);
    assert.ok(numbers.filter((each) => each === 'c6').length > 1, 'the new leader sends it again');
    assert.equal(sent('CreateSequence').length, 1);
    await eventually(async () => assert.equal(await cxf.ask('pending'), '0'));
    assert.deepEqual((await cluster.get('/calls?partner=Depot', survivor)).calls, []);
  });
});
