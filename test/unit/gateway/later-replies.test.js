import assert from 'node:assert/strict';
import { addressReply } from '../../../dist/common/soap/addressing.js';
import { scanEnvelope } from '../../../dist/common/soap/index.js';
import {
  elementsOf,
  envelope,
  event,
  fault,
  note,
  security,
  send,
  SOAP_12,
  textOf,
  typed,
  WSA,
  wsa,
} from '../../support/wire.js';
import { replyWith, startFakeGroup } from './fake-group.js';

const WSA_2004 = 'http://schemas.xmlsoap.org/ws/2004/08/addressing';
const ID = wsa('MessageID', 'urn:m&amp;1');
const RECEIPT = replyWith(envelope(typed('receipt', 'ok')));
const FAULT = replyWith(fault(typed('refusal', 'no')), 500);

const endpoint = (local, address, more = '') => wsa(local, wsa('Address', address) + more);

describe('replies away from the connection', () => {
  let group;
  beforeEach(async () => (group = await startFakeGroup()));
  afterEach(() => group.close());

  describe('with WS-Addressing', () => {
    for (const namespace of [WSA, WSA_2004]) {
      it(`relate to the request in ${namespace}`, async () => {
        const { text } = await send(group.url, { body: note('x', wsa('MessageID', 'urn:m', namespace)) });
        const [relatesTo] = elementsOf(text, 'RelatesTo');
        assert.deepEqual([relatesTo.namespace, relatesTo.text], [namespace, 'urn:m']);
        assert.equal(textOf(text, 'Action'), 'urn:relay:Relay:relayResponse');
        assert.equal(group.submitted[0].replyTo, undefined);
      });
    }

    it('relate a refusal to the request too', async () => {
      const { text } = await send(group.url, { body: envelope(typed('query', 'x'), ID) });
      assert.deepEqual([textOf(text, 'cause'), textOf(text, 'RelatesTo')], ['wrong-message', 'urn:m&1']);
    });

    it("do not repeat the request's own addressing when the process echoes it", async () => {
      group.answer = () => replyWith(envelope('<r/>', ID + wsa('Action', 'urn:relay:relay')));
      const { text } = await send(group.url, { body: note('x', ID) });
      assert.deepEqual(
        elementsOf(text, 'Action').map((each) => each.text),
        ['urn:relay:Relay:relayResponse'],
      );
    });

    it('take headers that must be understood, which the engine would refuse', async () => {
      await send(group.url, {
        body: note('x', `<Action xmlns="${WSA}" s:mustUnderstand="1">urn:relay:relay</Action>`),
      });
      const [action] = elementsOf(group.submitted[0].message.body, 'Action');
      assert.deepEqual([action.text, action.attributes], ['urn:relay:relay', []]);
    });

    it("go to ReplyTo and FaultTo in the client's version, with their reference parameters", async () => {
      const parameters = '<a:ReferenceParameters xmlns:u="urn:user"><u:ticket>7</u:ticket></a:ReferenceParameters>';
      const headers =
        ID +
        endpoint('ReplyTo', 'http://allowed.example/r', parameters) +
        endpoint('FaultTo', 'http://allowed.example/f');
      const { status, text } = await send(group.url, { body: note('x', headers, SOAP_12) });
      const [{ replyTo, until }] = group.submitted;
      assert.deepEqual([status, text, until], [202, '', 'durable']);

      const { address, request } = addressReply(replyTo, RECEIPT.reply);
      const [ticket] = elementsOf(request.body, 'ticket');
      assert.equal(address, 'http://allowed.example/r');
      assert.equal(scanEnvelope(request.body).version, '1.2');
      assert.match(request.headers['content-type'], /^application\/soap\+xml.*action="urn:relay:Relay:relayResponse"/);
      assert.deepEqual(
        ['To', 'RelatesTo', 'text'].map((local) => textOf(request.body, local)),
        [address, 'urn:m&1', 'ok'],
      );
      assert.deepEqual(
        [ticket.namespace, ticket.text, ticket.attribute('IsReferenceParameter', WSA)],
        ['urn:user', '7', 'true'],
      );
      assert.deepEqual(addressReply(replyTo, RECEIPT.reply).request, request);
      assert.equal(addressReply(replyTo, FAULT.reply).address, 'http://allowed.example/f');
    });

    it('stay on the connection when only faults are to go elsewhere', async () => {
      const body = note('x', ID + endpoint('FaultTo', 'http://allowed.example/f'));
      assert.equal((await send(group.url, { body })).status, 200);
      assert.equal(addressReply(group.submitted[0].replyTo, RECEIPT.reply), undefined);
      group.answer = () => FAULT;
      assert.equal((await send(group.url, { body })).status, 202);
    });

    it('go nowhere for the address "none"', async () => {
      assert.equal((await send(group.url, { body: note('x', ID + endpoint('ReplyTo', `${WSA}/none`)) })).status, 202);
      assert.equal(addressReply(group.submitted[0].replyTo, RECEIPT.reply), undefined);
    });

    for (const [cause, headers] of [
      ['address-not-allowed', ID + endpoint('ReplyTo', 'http://other.example/')],
      ['address-not-allowed', ID + endpoint('FaultTo', 'http://other.example/')],
      ['bad-addressing', endpoint('ReplyTo', 'http://allowed.example/')],
    ]) {
      it(`are refused with ${cause}`, async () => {
        assert.equal(textOf((await send(group.url, { body: note('x', headers) })).text, 'cause'), cause);
        assert.deepEqual(group.submitted, []);
      });
    }

    it('leave the ReplyTo of a one-way request to the process', async () => {
      const body = event('<text/><source/>').replace(
        '<s:Body>',
        `<s:Header>${endpoint('ReplyTo', 'http://other.example/')}</s:Header>$&`,
      );
      assert.equal((await send(group.notifyUrl, { body })).status, 202);
      assert.equal(group.submitted[0].replyTo, undefined);
    });
  });

  describe('with Prefer: respond-async', () => {
    const authorization = 'Bearer token';
    const submit = () =>
      send(group.url, {
        body: note('x', security('user', 'secret'), SOAP_12),
        headers: { prefer: 'wait=0, Respond-Async', authorization },
      });
    const poll = (location, headers = { authorization }) => send(group.base + location, { method: 'GET', headers });

    it('are kept at a location until they are there', async () => {
      const { status, headers } = await submit();
      assert.deepEqual([status, headers['preference-applied']], [202, 'respond-async']);
      assert.deepEqual([group.submitted[0].until, group.submitted[0].repeatable], ['durable', true]);

      group.answer = () => ({ kind: 'accepted' });
      assert.equal((await poll(headers.location)).status, 202);
      group.answer = () => RECEIPT;
      const result = await poll(headers.location);
      assert.deepEqual(
        [result.status, scanEnvelope(result.bytes).version, textOf(result.text, 'text')],
        [200, '1.2', 'ok'],
      );
    });

    it('are not shown to other credentials, or at a made-up location', async () => {
      const { headers } = await submit();
      assert.equal((await poll(headers.location, {})).status, 404);
      assert.equal((await poll('/ode/results/nothing')).status, 404);
    });
  });
});
