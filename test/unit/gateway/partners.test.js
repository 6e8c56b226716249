import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { createPartners } from '../../../dist/proxy/output/http-partners.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import {
  answer,
  ATTACHMENT,
  elementsOf,
  envelope,
  fault,
  INCLUDE,
  mtom,
  note,
  startRecorder,
  textOf,
  typed,
  TYPES,
  wsa,
} from '../../support/wire.js';
import { bundle } from './fake-group.js';

const { operations } = bundle.manifest.partners[0];
const contractOf = (name, binding = 'soap') => ({
  binding,
  operation: operations.find((each) => each.name === name),
  operations,
});
const RECEIPT = envelope(typed('receipt', 'privé'));
const ENGINE_HEADERS = wsa('To', 'http://engine') + wsa('MessageID', 'uuid:random');

describe('calling a partner', () => {
  let partner, partners;
  beforeEach(async () => {
    partner = await startRecorder((_call, response) => answer(response, RECEIPT));
    partners = createPartners({}, recordingLogger());
  });
  afterEach(() => Promise.all([partners.close(), partner.stop()]));

  const requestOf = (xml) => ({
    method: 'POST',
    path: '',
    headers: { 'content-type': 'text/xml; charset=UTF-8', soapaction: '"urn:depot:store"', host: 'engine' },
    body: Buffer.from(xml),
  });
  const sending = (changes) => ({
    messageId: 'urn:uuid:stable',
    keyed: false,
    address: `${partner.url}/depot?a=1&b=2`,
    contract: contractOf('store'),
    request: requestOf(note('x', ENGINE_HEADERS)),
    timeoutMs: 60_000,
    maxReplyBytes: 10_000,
    mayStart: () => true,
    ...changes,
  });

  it("replaces the engine's own address and id, and no other byte", async () => {
    const users = wsa('MessageID', 'urn:of-the-client');
    await partners.send(sending({ request: requestOf(note(' x ', users + ENGINE_HEADERS)), traceparent: '00-trace' }));
    const [{ path, headers, text }] = partner.calls;
    assert.equal(
      text,
      note(' x ', users + wsa('To', `${partner.url}/depot?a=1&amp;b=2`) + wsa('MessageID', 'urn:uuid:stable')),
    );
    assert.deepEqual(
      [path, headers.host, headers.traceparent],
      ['/depot?a=1&b=2', new URL(partner.url).host, '00-trace'],
    );
  });

  it("keeps the charset that the unit's endpoint settings chose", async () => {
    const headers = { 'content-type': 'text/xml; charset=ISO-8859-1' };
    const body = Buffer.from(note('é', ENGINE_HEADERS), 'latin1');
    await partners.send(sending({ request: { ...requestOf(''), headers, body } }));
    const sent = partner.calls[0].bytes.toString('latin1');
    assert.deepEqual([textOf(sent, 'text'), textOf(sent, 'MessageID')], ['é', 'urn:uuid:stable']);
  });

  it('shows the id as a key only when the call is keyed', async () => {
    for (const keyed of [false, true]) await partners.send(sending({ keyed }));
    assert.deepEqual(
      partner.calls.map(({ headers }) => headers['idempotency-key']),
      [undefined, 'urn:uuid:stable'],
    );
  });

  it('tells rejected credentials, and a partner that is out, from an error of one call', async () => {
    const failing = await startRecorder(({ path }, response) => response.writeHead(Number(path.slice(1))).end());
    const results = {};
    for (const status of [400, 401, 403, 404, 429, 500, 503])
      results[status] = await partners.send(sending({ address: `${failing.url}/${status}` }));
    await failing.stop();
    const causes = Object.values(results).map(({ credentials, trouble }) => credentials ?? trouble ?? 'own');
    assert.deepEqual(causes, ['own', 'rejected', 'rejected', 'unavailable', 'unavailable', 'own', 'unavailable']);
    assert.match(`${results[401].reason} ${results[403].reason}`, /HTTP 401 Unauthorized.*HTTP 403 Forbidden/);
  });

  describe('never reaches one', () => {
    it('that is down', async () => {
      const result = await partners.send(sending({ address: `http://127.0.0.1:${await freePort()}/` }));
      assert.equal(result.kind, 'neverReached');
      assert.match(result.reason, /ECONNREFUSED/);
    });

    it('whose TLS handshake fails, or whose address is none', async () => {
      for (const address of [partner.url.replace('http', 'https'), 'no address', 'ftp://127.0.0.1/']) {
        assert.equal((await partners.send(sending({ address }))).kind, 'neverReached', address);
      }
    });

    it('when it may no longer start, on a new connection or a kept one', async () => {
      const kinds = [];
      for (const may of [false, true, false, true])
        kinds.push((await partners.send(sending({ mayStart: () => may }))).kind);
      assert.deepEqual(kinds, ['neverReached', 'answered', 'neverReached', 'answered']);
      assert.equal(partner.calls.length, 2);
    });
  });

  it('opens a new connection when the partner has closed the kept one', async () => {
    await partners.send(sending());
    partner.server.closeAllConnections();
    await eventually(
      () => new Promise((resolve) => partner.server.getConnections((_error, count) => resolve(count === 0))),
    );
    assert.equal((await partners.send(sending())).kind, 'answered');
  });

  const breakOff = (headers) => (response) =>
    response.writeHead(200, headers).write(RECEIPT.slice(0, 30), () => response.destroy());
  const html = { 'content-type': 'text/html' };
  for (const [what, kind, reason, behave] of [
    ['dies after reading', 'noAnswer', /broke before an answer/, (response) => response.destroy()],
    ['dies mid-reply', 'noAnswer', /broke off/, breakOff({ 'content-length': 500 })],
    ['dies between chunks', 'noAnswer', /broke off/, breakOff({})],
    [
      'answers with HTML',
      'badAnswer',
      /200 \(text\/html\)/,
      (response) => answer(response, '<html><br>privé', { headers: html }),
    ],
    [
      'is behind a failing proxy',
      'badAnswer',
      /502/,
      (response) => answer(response, '<html/>', { status: 502, headers: html }),
    ],
    ['answers with an empty body', 'badAnswer', /empty/, (response) => answer(response, '')],
    [
      'redirects',
      'badAnswer',
      /307/,
      (response) => answer(response, '', { status: 307, headers: { location: '/other' } }),
    ],
    [
      'raises an undeclared fault',
      'badAnswer',
      /does not declare/,
      (response) => answer(response, fault('<privé/>'), { status: 500 }),
    ],
    ['answers with another element', 'badAnswer', /receipt/, (response) => answer(response, note('privé'))],
    ['sends a DOCTYPE', 'badAnswer', /doctype/, (response) => answer(response, `<!DOCTYPE a>${RECEIPT}`)],
    [
      'demands a header',
      'badAnswer',
      /must understand/,
      (response) => answer(response, envelope(typed('receipt', ''), '<h s:mustUnderstand="1"/>')),
    ],
    ['says too much', 'badAnswer', /limit/, (response) => answer(response, ' '.repeat(10_001))],
    [
      'inflates too much',
      'badAnswer',
      /too-large/,
      (response) => answer(response, gzipSync(' '.repeat(10_001)), { headers: { 'content-encoding': 'gzip' } }),
    ],
  ]) {
    it(`gets ${kind} from one that ${what}, and does not try again`, async () => {
      await partners.send(sending());
      partner.respond = (_call, response) => behave(response);
      const result = await partners.send(sending());
      assert.equal(result.kind, kind);
      assert.match(result.reason, reason);
      assert.doesNotMatch(result.reason, /privé/);
      assert.equal(partner.calls.length, 2);
    });
  }

  it('gets noAnswer from one that stays silent', async () => {
    partner.respond = () => {};
    const timedOut = async () =>
      assert.deepEqual(await partners.send(sending({ timeoutMs: 200 })), {
        kind: 'noAnswer',
        reason: 'no answer within 200 ms',
      });
    // On a stalled machine the time can be up before there is a connection.
    await eventually(timedOut);
  });

  const odd = envelope(`<receipt  xmlns='${TYPES}' ><!-- c --><text>é&#13;</text></receipt>`);
  const refusal = fault(typed('refusal', 'no'));
  for (const [what, body, options, status, expected] of [
    ['as it was written', odd, {}, 200, odd],
    ['out of gzip', gzipSync(odd), { headers: { 'content-encoding': 'gzip' } }, 200, odd],
    [
      'out of a legacy charset',
      Buffer.from(odd, 'latin1'),
      { headers: { 'content-type': 'text/xml; charset=ISO-8859-1' } },
      200,
      odd,
    ],
    ['whatever its Content-Type', odd, { headers: html }, 200, odd],
    ['as a declared fault', refusal, { status: 500 }, 500, refusal],
    ['as a declared fault, whatever its status', refusal, { status: 200 }, 500, refusal],
  ]) {
    it(`takes an answer ${what}`, async () => {
      partner.respond = (_call, response) => answer(response, body, options);
      const { reply } = await partners.send(sending());
      assert.deepEqual([reply.status, reply.body.toString()], [status, expected]);
    });
  }

  it('takes an answer out of MTOM', async () => {
    const { body, headers } = mtom(envelope(typed('receipt', 'x', INCLUDE)));
    partner.respond = (_call, response) => answer(response, body, { headers });
    assert.equal(textOf((await partners.send(sending())).reply.body, 'data'), ATTACHMENT.toString('base64'));
  });

  it('takes any success for a one-way call, and nothing else', async () => {
    for (const [status, kind] of [
      [200, 'answered'],
      [202, 'answered'],
      [500, 'badAnswer'],
    ]) {
      partner.respond = (_call, response) => answer(response, 'OK', { status });
      assert.equal((await partners.send(sending({ contract: contractOf('record') }))).kind, kind);
    }
  });

  it('follows the HTTP binding', async () => {
    const request = { method: 'GET', path: '/notes/7?full=1', headers: {}, body: Buffer.alloc(0) };
    const call = sending({ address: `${partner.url}/depot/`, contract: contractOf('store', 'http'), request });
    for (const [status, body, kind] of [
      [200, 'plain text', 'answered'],
      [409, typed('refusal', 'no'), 'answered'],
      [409, typed('note', 'no'), 'badAnswer'],
      [503, typed('refusal', 'no'), 'badAnswer'],
    ]) {
      partner.respond = (_call, response) => answer(response, body, { status, headers: { etag: 'v1' } });
      const { kind: found, reply } = await partners.send(call);
      assert.equal(found, kind);
      if (reply) assert.deepEqual([reply.status, reply.headers.etag, reply.body.toString()], [status, 'v1', body]);
    }
    assert.deepEqual([partner.calls[0].method, partner.calls[0].path], ['GET', '/depot/notes/7?full=1']);
  });

  describe('to verify a call', () => {
    const verification = {
      operation: 'find',
      query: `<t:query xmlns:t="${TYPES}" call="{{id}}"><t:text>{{//t:note/t:text}}</t:text></t:query>`,
      happened: '//t:count > 0',
      reply: '/soap:Envelope/soap:Body/t:receipt',
    };
    const finds = (count) =>
      (partner.respond = (_call, response) =>
        answer(response, envelope(typed('receipt', 'found', `<count>${count}</count>`))));

    it("asks with the request's values as text, and builds the lost reply", async () => {
      finds(1);
      const verdict = await partners.verify(
        sending({ request: requestOf(note('&lt;/t:text&gt;&amp;{{id}}')) }),
        verification,
      );
      const [{ text, headers }] = partner.calls;
      assert.deepEqual([headers.soapaction, textOf(text, 'text')], ['"urn:depot:find"', '</t:text>&{{id}}']);
      assert.equal(elementsOf(text, 'query')[0].attribute('call'), 'urn:uuid:stable');
      assert.deepEqual([verdict.kind, textOf(verdict.reply.body, 'text')], ['happened', 'found']);
    });

    it('says that it did not happen only when the partner says so', async () => {
      finds(0);
      assert.deepEqual(await partners.verify(sending(), verification), { kind: 'notHappened' });
      partner.respond = (_call, response) => answer(response, fault(''), { status: 500 });
      assert.equal((await partners.verify(sending(), verification)).kind, 'unknown');
    });

    for (const [what, change] of [
      ['an unknown operation', { operation: 'other' }],
      ['a value that the request lacks', { query: verification.query.replace('t:note', 't:other') }],
      ['broken XPath', { happened: '//t:count >' }],
      ['an undeclared prefix', { happened: '//x:count > 0' }],
      ['a reply of the wrong element', { reply: '//t:text' }],
    ]) {
      it(`does not guess with ${what}`, async () => {
        finds(1);
        assert.equal((await partners.verify(sending(), { ...verification, ...change })).kind, 'unknown');
      });
    }
  });
});
