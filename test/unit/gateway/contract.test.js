import assert from 'node:assert/strict';
import { checkReply } from '../../../dist/common/soap/check-reply.js';
import { scanEnvelope } from '../../../dist/common/soap/index.js';
import { elementsOf, envelope, fault, send, typed, TYPES } from '../../support/wire.js';
import { bundle, startFakeGroup } from './fake-group.js';

describe('?wsdl', () => {
  let group;
  before(async () => (group = await startFakeGroup()));
  after(() => group.close());

  const get = (url, headers) => send(url, { method: 'GET', headers });
  const addresses = ({ text }) => elementsOf(text, 'address').map((each) => each.attribute('location'));

  it("gives the gateway's address, with the service that was asked for first", async () => {
    assert.deepEqual(addresses(await get(`${group.url}?wsdl`)), [group.url, group.notifyUrl]);
    assert.deepEqual(addresses(await get(`${group.notifyUrl}?WSDL`)), [group.notifyUrl, group.url]);
  });

  it('leads to every import', async () => {
    let { text } = await get(`${group.url}?wsdl`);
    for (const [local, attribute] of [
      ['import', 'location'],
      ['import', 'schemaLocation'],
      ['include', 'schemaLocation'],
    ]) {
      ({ text } = await get(elementsOf(text, local)[0].attribute(attribute)));
    }
    assert.equal(elementsOf(text, 'complexType')[0].attribute('name'), 'Note');
  });

  it('serves no other file', async () => {
    for (const file of ['depot.wsdl', 'relay.bpel', '../relay/relay.wsdl', '__proto__']) {
      assert.equal((await get(`${group.url}?xsd=${file}`)).status, 404, file);
    }
  });

  it('uses the Host header only when it is a host', async () => {
    const first = async (host) => addresses(await get(`${group.url}?wsdl`, { host }))[0];
    assert.equal(await first('shop.example:81'), 'http://shop.example:81/ode/processes/Relay');
    assert.equal(await first('a"/><b x="'), group.url);
  });
});

describe('checking a reply that an operator supplies', () => {
  const [depot] = bundle.manifest.partners;
  const operation = (name) => depot.operations.find((each) => each.name === name);
  const check = (xml, name = 'store') => checkReply(bundle.contracts, depot, operation(name), xml);

  for (const [what, xml, status, name] of [
    ['a whole envelope', envelope(typed('receipt', 'é')), 200, undefined],
    ['the element alone, in UTF-16', Buffer.from(`\uFEFF${typed('receipt', 'é')}`, 'utf16le'), 200, undefined],
    ['a declared fault', fault(typed('refusal', 'é')), 500, 'refused'],
    ["a declared fault's detail alone", typed('refusal', 'é'), 500, 'refused'],
  ]) {
    it(`takes ${what}`, async () => {
      const checked = await check(xml);
      assert.equal(checked.kind, 'valid', checked.reasons?.join());
      assert.deepEqual([checked.reply.status, checked.fault], [status, name]);
      assert.equal(scanEnvelope(checked.reply.body).fault !== undefined, status === 500);
      assert.equal(elementsOf(checked.reply.body, 'text')[0].text, 'é');
    });
  }

  for (const [what, xml, reason, name] of [
    ['a value of the wrong type', typed('receipt', 'x', '<count>many</count>'), /'many' is not a valid value/],
    ['a missing element', `<receipt xmlns="${TYPES}"/>`, /Missing child element/],
    ['another message', typed('note', 'x'), /answers with \{urn:relay:types\}receipt/],
    ['an undeclared fault', fault(typed('note', 'x')), /fault whose detail is \{urn:relay:types\}refusal/],
    ["a fault's detail as the body", envelope(typed('refusal', 'x')), /answers with/],
    ['malformed XML', '<receipt', /not well-formed/],
    ['a reply to a one-way call', typed('receipt', 'x'), /one-way/, 'record'],
  ]) {
    it(`refuses ${what}`, async () => assert.match((await check(xml, name)).reasons.join(), reason));
  }

  it('checks the parts of an rpc reply', async () => {
    const wsdl = bundle.contracts['relay.wsdl']
      .toString()
      .replace('<input message="m:Event"/>', '$&<output message="m:Event"/>');
    const contracts = { ...bundle.contracts, 'relay.wsdl': Buffer.from(wsdl) };
    const partner = { ...depot, qualifiedName: '{urn:relay}Notify', wsdl: 'relay.wsdl' };
    const notify = { name: 'notify', oneWay: false, replyElement: '{urn:relay}notifyResponse', faults: [] };
    const checkParts = (parts) =>
      checkReply(contracts, partner, notify, `<r:notifyResponse xmlns:r="urn:relay">${parts}</r:notifyResponse>`);
    assert.equal((await checkParts('<source/><text/>')).kind, 'valid');
    assert.match((await checkParts('<text/>')).reasons.join(), /source/);
  });
});
