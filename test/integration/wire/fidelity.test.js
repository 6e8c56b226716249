import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { formatQName, parseXml } from '../../../dist/common/xml/index.js';
import { startCluster } from '../../support/cluster.js';
import { eventually } from '../../support/eventually.js';
import {
  answer,
  envelope,
  event,
  fault,
  INCLUDE,
  mtom,
  note,
  send,
  SOAP_12,
  typed,
  WIRE_FORMS,
  WSA,
} from '../../support/wire.js';
import { behave, sharedRelay } from './relay.js';

/** A document as plain data, without what no two runs of one engine share: prefixes, header order and random ids. */
function meaningOf(element) {
  const children = element.elements().map(meaningOf);
  if (element.local === 'Header') children.sort((one, other) => one.name.localeCompare(other.name));
  const asName = ['faultcode', 'faultstring'].includes(element.local) && element.resolve(element.text);
  const text = element.is(WSA, 'MessageID') ? 'an id' : asName ? formatQName(asName) : element.ownText;
  const attributes = Object.fromEntries(element.attributes.map((each) => [formatQName(each), each.value]));
  return { name: formatQName(element), attributes, text, children };
}

function typeOf(headers) {
  // Axis adds an action to a SOAP 1.2 Content-Type. It is optional in a reply.
  return headers['content-type'].toLowerCase().replace(/;action="[^"]*"/, '');
}

const FRAMING = ['connection', 'content-length', 'date', 'keep-alive', 'transfer-encoding'];
const namesOf = (headers) =>
  Object.keys(headers)
    .filter((name) => !FRAMING.includes(name))
    .sort();

describe('what clients and partners see, compared with plain ODE', () => {
  let plain, cluster, depot;
  before(async () => {
    const relay = await sharedRelay();
    ({ cluster, depot } = relay);
    plain = await startCluster({ units: [relay.unit], baseline: 'memory' });
  });
  afterEach(() => (depot.respond = behave));
  after(() => plain?.stop());

  async function observe(group, service, request) {
    const before = depot.calls.length;
    const { status, headers, text, bytes } = await send(group.url(service), request);
    await eventually(() => assert.equal(depot.calls.length, before + 1, text), { timeoutMs: 20_000 });
    const call = depot.calls.at(-1);
    const partnerHeaders = Object.entries(call.headers).filter(([name]) => !FRAMING.includes(name));
    return {
      client: {
        status,
        type: typeOf(headers),
        headers: namesOf(headers),
        firstByte: bytes[0],
        body: text && meaningOf(parseXml(text).root),
      },
      partner: {
        method: call.method,
        path: call.path,
        headers: Object.fromEntries(partnerHeaders),
        body: meaningOf(parseXml(call.text).root),
      },
    };
  }

  async function compare(service, request, status) {
    const expected = await observe(plain, service, request);
    assert.equal(expected.client.status, status);
    assert.deepEqual(await observe(cluster, service, request), expected);
  }

  for (const [name, form] of Object.entries(WIRE_FORMS)) {
    it(`is the same for ${name}`, () => compare('Relay', form('Zoë'), 200));
  }

  for (const name of ['SOAP 1.1', 'UTF-16 with a byte-order mark', 'XML with no envelope']) {
    it(`is the same for a business fault in ${name}`, () => compare('Relay', WIRE_FORMS[name]('refuse this'), 500));
  }

  it('is the same for a one-way request', () =>
    compare('Notify', { body: event('<text>é</text><source/>'), headers: { soapaction: '""' } }, 202));

  it('is the same for odd text', () => compare('Relay', { body: note(' &lt;a&gt;&amp;amp;\t😀\n]]&gt; ') }, 200));

  const receipt = envelope(typed('receipt', 'reçu'));
  const attached = mtom(envelope(typed('receipt', 'reçu', INCLUDE)));
  const inCharset = (charset) => [
    iconv.encode(receipt, charset),
    { headers: { 'content-type': `text/xml; charset=${charset}` } },
  ];
  for (const [name, [body, options], status = 200] of [
    ['UTF-16', inCharset('utf-16')],
    ['ISO-8859-1', inCharset('ISO-8859-1')],
    ['gzip', [gzipSync(receipt), { headers: { 'content-encoding': 'gzip' } }]],
    ['MTOM', [attached.body, { headers: attached.headers }]],
    [
      'SOAP 1.2',
      [envelope(typed('receipt', 'reçu'), '', SOAP_12), { headers: { 'content-type': 'application/soap+xml' } }],
    ],
    ['a fault with status 200', [fault(typed('refusal', 'no')), { status: 200 }], 500],
    ['a fault with status 400', [fault(typed('refusal', 'no')), { status: 400 }], 500],
  ]) {
    it(`is the same for a partner that answers in ${name}`, () => {
      depot.respond = (_call, response) => answer(response, body, options);
      return compare('Relay', { body: note('x') }, status);
    });
  }
});
