import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request as secureRequest } from 'node:https';
import { connect } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { keyValue, SESSION_KEY } from '../../../dist/common/manifest.js';
import { request as requestSchema } from '../../../dist/coordinator/messages.js';
import { scanEnvelope } from '../../../dist/common/soap/index.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import {
  ATTACHMENT,
  elementsOf,
  envelope,
  event,
  INCLUDE,
  mtom,
  note,
  security,
  send,
  SOAP_11,
  SOAP_12,
  textOf,
  typed,
  TYPES,
  WIRE_FORMS,
  wsa,
} from '../../support/wire.js';
import { replyWith, startFakeGroup } from './fake-group.js';

const LIMIT = 100_000;

describe('the gateway', () => {
  let group;
  beforeEach(async () => {
    group = await startFakeGroup({ settings: { maxPayloadBytes: LIMIT, maxNesting: 20 } });
  });
  afterEach(() => group.close());

  const tagged = async (options) => {
    const { status, text } = await send(group.url, options);
    assert.equal(status, 200, text);
    return group.submitted.at(-1);
  };
  const rawPost = (headers) => {
    const socket = connect(new URL(group.base).port, '127.0.0.1');
    socket.write(`POST /ode/processes/Relay HTTP/1.1\r\nHost: x\r\n${headers}\r\n\r\n`);
    return socket;
  };

  describe('gives the engine SOAP 1.1 in UTF-8 and answers in kind', () => {
    for (const [name, form] of Object.entries(WIRE_FORMS)) {
      it(`for ${name}`, async () => {
        const { status, text, headers } = await send(group.url, form('Zoë'));
        assert.equal(status, 200, text);
        assert.equal(textOf(text, 'text'), 'é€');
        assert.equal(text.includes(SOAP_12), name === 'SOAP 1.2');
        assert.doesNotMatch(JSON.stringify(headers), /lockstep/i);

        const { message, operation } = requestSchema.parse(group.submitted[0]);
        assert.equal(operation, 'relay');
        assert.deepEqual(message.headers, {
          'content-type': 'text/xml; charset=UTF-8',
          soapaction: '"urn:relay:relay"',
        });
        assert.equal(scanEnvelope(message.body).version, '1.1');
        assert.equal(textOf(message.body, 'text'), 'Zoë');
      });
    }
  });

  it('leaves the bytes of an ordinary request and its reply alone', async () => {
    const body = note(' a\r\n b ', "<h  xmlns='urn:h' />");
    const reply = `<?xml version='1.0' encoding='UTF-8'?>${envelope("<r  a='1' />")}`;
    group.answer = () => replyWith(reply);
    assert.equal((await send(group.url, { body })).text, reply);
    assert.equal(group.submitted[0].message.body.toString(), body);
  });

  it('puts an MTOM attachment in its place', async () => {
    const { message } = await tagged(WIRE_FORMS.MTOM('x'));
    assert.equal(textOf(message.body, 'data'), ATTACHMENT.toString('base64'));
  });

  it('answers in UTF-8 when the charset of the request cannot hold the reply', async () => {
    group.answer = () => replyWith(envelope('<цена><![CDATA[€]]></цена>'));
    const { headers, text } = await send(group.url, WIRE_FORMS['ISO-8859-1']('x'));
    assert.equal(headers['content-type'], 'text/xml;charset=UTF-8');
    assert.equal(textOf(text, 'цена'), '€');
  });

  it("gives a process's fault to a SOAP 1.2 client as a SOAP 1.2 fault", async () => {
    const parts = `<faultcode>s:Server</faultcode><faultstring xmlns:p="urn:relay">p:refused</faultstring><detail>${typed('refusal', 'no')}</detail>`;
    group.answer = () => replyWith(envelope(`<s:Fault>${parts}</s:Fault>`), 500);
    const { status, bytes } = await send(group.url, WIRE_FORMS['SOAP 1.2']('x'));
    const { fault, payload } = scanEnvelope(bytes);
    assert.equal(status, 500);
    assert.deepEqual(
      payload.children.map(({ name }) => name),
      ['Code', 'Reason', 'Detail'].map((local) => `{${SOAP_12}}${local}`),
    );
    assert.deepEqual(
      [fault.code, fault.reasonName, fault.detail.children[0].name],
      [`{${SOAP_12}}Receiver`, '{urn:relay}refused', `{${TYPES}}refusal`],
    );
  });

  it('turns the role of a SOAP 1.2 header into an actor', async () => {
    const { message } = await tagged({
      body: note('x', '<h xmlns="urn:h" s:role="urn:other" s:mustUnderstand="true"/>', SOAP_12),
    });
    const [block] = elementsOf(message.body, 'h');
    assert.deepEqual(
      [block.attribute('actor', SOAP_11), block.attribute('mustUnderstand', SOAP_11)],
      ['urn:other', '1'],
    );
  });

  it('acknowledges a one-way request once it is durable', async () => {
    const { status, text } = await send(group.notifyUrl, {
      body: event('<source/><text>a</text>'),
      headers: { soapaction: '""' },
    });
    assert.deepEqual([status, text, group.submitted[0].until, group.submitted[0].oneWay], [202, '', 'durable', true]);
  });

  describe('refuses by name, before the log,', () => {
    const big = note('x'.repeat(LIMIT));
    const manyIncludes = mtom(envelope(typed('note', 'x', INCLUDE)));
    for (const [what, status, cause, options] of [
      ['malformed XML', 500, 'malformed-xml', { body: note('x').slice(0, -5) }],
      ['an empty body', 500, 'malformed-xml', {}],
      ['a DOCTYPE', 500, 'doctype', { body: `<!DOCTYPE a [<!ENTITY e "x">]>${note('&e;')}` }],
      ['deep nesting', 500, 'too-deep', { body: note('<a>'.repeat(20) + '</a>'.repeat(20)) }],
      ['XML that is not SOAP', 500, 'not-soap', { body: '<html/>' }],
      ['an unknown version of SOAP', 500, 'version-mismatch', { body: note('x', '', 'urn:soap:3') }],
      ['an unknown service', 500, 'unknown-service', { body: note('x'), suffix: 'Nope<' }],
      ['an unknown operation', 500, 'unknown-operation', { body: envelope('<other/>'), headers: { soapaction: '""' } }],
      ["another operation's element", 500, 'wrong-message', { body: envelope(typed('query', 'x')) }],
      [
        'a header that must be understood',
        500,
        'must-understand',
        { body: note('x', '<h xmlns="urn:h" s:mustUnderstand="1"/>') },
      ],
      ['an oversized body', 413, 'too-large', { body: big }],
      ['a body far over the limit', 413, 'too-large', { body: Buffer.alloc(20_000_000) }],
      ['an oversized body in chunks', 413, 'too-large', { body: big, headers: { 'transfer-encoding': 'chunked' } }],
      [
        'a body that inflates past the limit',
        413,
        'too-large',
        { body: gzipSync(big), headers: { 'content-encoding': 'gzip' } },
      ],
      ['broken gzip', 500, 'malformed-compression', { body: note('x'), headers: { 'content-encoding': 'gzip' } }],
      [
        'an unknown compression',
        415,
        'unsupported-encoding',
        { body: note('x'), headers: { 'content-encoding': 'zip' } },
      ],
      [
        'an unknown charset',
        500,
        'bad-charset',
        { body: note('x'), headers: { 'content-type': 'text/xml; charset=runes' } },
      ],
      ['bytes that are not in their charset', 500, 'malformed-xml', { body: Buffer.from(note('é'), 'latin1') }],
      [
        'MTOM that is cut short',
        500,
        'malformed-multipart',
        { ...manyIncludes, body: manyIncludes.body.subarray(0, -8) },
      ],
      [
        'a missing attachment',
        500,
        'malformed-multipart',
        mtom(envelope(typed('note', 'x', INCLUDE.replace('a%40b', 'c')))),
      ],
      ['an endless id', 500, 'bad-id', { body: note('x'), headers: { 'idempotency-key': 'k'.repeat(513) } }],
      ['a GET without a required field', 500, 'wrong-message', { method: 'GET', suffix: '/relay?count=1' }],
      ['another method', 405, 'method-not-allowed', { method: 'DELETE' }],
    ]) {
      it(what, async () => {
        const response = await send(group.url, options);
        assert.equal(response.status, status);
        assert.ok(textOf(response.text, 'faultstring').startsWith(`${cause}: `), response.text);
        assert.deepEqual(group.submitted, []);
      });
    }

    it('a one-way request with a part missing', async () => {
      const { text } = await send(group.notifyUrl, { body: event('<text>a</text>') });
      assert.match(textOf(text, 'faultstring'), /^wrong-message: .*source/);
      assert.deepEqual(group.submitted, []);
    });

    it('without asking for a body that it will not take', async () => {
      const oversized = await send(group.url, {
        body: big,
        headers: { expect: '100-continue', 'content-length': big.length },
      });
      group.refusal = 'overloaded';
      const overloaded = await send(group.url, WIRE_FORMS['Expect: 100-continue']('x'));
      assert.deepEqual(
        [oversized.status, oversized.continued, overloaded.status, overloaded.continued],
        [413, false, 503, false],
      );
    });

    it('a body that stalls', async () => {
      await group.close();
      group = await startFakeGroup({ times: { patienceMs: 50, drainMs: 50 } });
      const socket = rawPost('Content-Length: 500');
      socket.write('<s:Env');
      assert.match(String(await once(socket, 'data')), /^HTTP\/1.1 408.*slow-body/s);
      socket.destroy();
    });

    it('bodies that together would fill its memory', async () => {
      await group.close();
      group = await startFakeGroup({ settings: { maxBytesInFlight: 10_000 }, times: { drainMs: 50 } });
      const socket = rawPost('Content-Length: 10000');
      socket.write('x'.repeat(9990));
      await eventually(async () => assert.equal((await send(group.url, { body: note('x') })).status, 503));
      socket.destroy();
      await eventually(async () => assert.equal((await send(group.url, { body: note('x') })).status, 200));
    });
  });

  for (const [refusal, status, cause, retries] of [
    ['unknownService', 500, 'unknown-service', false],
    ['overloaded', 503, 'overloaded', true],
    ['diskFull', 503, 'disk-full', true],
    ['groupFull', 503, 'overloaded', true],
    ['instanceFull', 500, 'instance-full', false],
    ['unavailable', 503, 'unavailable', true],
    ['idConflict', 500, 'id-conflict', false],
    ['noMajority', 504, 'no-majority', true],
    ['timeout', 500, 'timeout', false],
    ['suspended', 500, 'suspended', false],
    ['noReply', 500, 'no-reply', false],
    ['noInstance', 500, 'no-instance', false],
  ]) {
    it(`names the refusal ${refusal} in the client's version of SOAP`, async () => {
      group.answer = () => ({ kind: 'refused', refusal });
      const response = await send(group.url, WIRE_FORMS['SOAP 1.2']('x'));
      assert.deepEqual(
        [
          response.status,
          scanEnvelope(response.bytes).version,
          textOf(response.text, 'cause'),
          'retry-after' in response.headers,
        ],
        [status, '1.2', cause, retries],
      );
    });
  }

  it('keeps the cause of its own failure from the client', async () => {
    group.answer = () => Promise.reject(new Error('private'));
    const { text } = await send(group.url, { body: note('x') });
    assert.equal(textOf(text, 'cause'), 'internal');
    assert.doesNotMatch(text, /private/);
    assert.equal(group.logger.lines.find(({ level }) => level === 'error').error, 'private');
  });

  describe('tags a request', () => {
    const key = { 'idempotency-key': 'k' };

    it('with the very bytes of a key in UTF-8, as stored ids have them', async () => {
      const bytes = Buffer.from('größe-€-7').toString('latin1');
      assert.equal((await tagged({ body: Buffer.from(note('x')), headers: { 'idempotency-key': bytes } })).id, bytes);
    });

    it('with the key, else the MessageID, else the id of a stand-alone gateway, else a new one', async () => {
      const body = note('x', wsa('MessageID', ' urn:m '));
      const fallback = { 'lockstep-request-id': 'f' };
      const requests = [
        await tagged({ body, headers: { 'idempotency-key': '"k"', ...fallback } }),
        await tagged({ body, headers: fallback }),
        await tagged({ body: note('x'), headers: fallback }),
        await tagged({ body: note('x') }),
      ];
      assert.deepEqual(
        requests.slice(0, 3).map(({ id }) => id),
        ['k', 'urn:m', 'f'],
      );
      assert.deepEqual(
        requests.map(({ repeatable }) => repeatable),
        [true, true, true, false],
      );
    });

    it('alike for an honest retry', async () => {
      const first = await tagged({ body: note('x', security('user', 'secret', 'n1')), headers: key });
      const retry = await tagged({ body: note('x', security('user', 'secret', 'n2')), headers: key });
      assert.deepEqual([retry.fingerprint, retry.credentials], [first.fingerprint, first.credentials]);
    });

    it('with another fingerprint for another value', async () => {
      const fingerprints = [];
      for (const body of [note('x'), note('x '), note('x', '<h>1</h>')])
        fingerprints.push((await tagged({ body })).fingerprint);
      assert.equal(new Set(fingerprints).size, 3);
    });

    it('with other credentials for each user and password, and keeps no Authorization', async () => {
      const callers = [
        { body: note('x'), headers: key },
        { body: note('x'), headers: { ...key, authorization: 'Bearer first-token' } },
        { body: note('x'), headers: { ...key, authorization: 'Bearer other-token' } },
        { body: note('x', security('user', 'secret')), headers: key },
        { body: note('x', security('user', 'guess')), headers: key },
        { body: note('x', security('other', 'secret')), headers: key },
      ];
      for (const caller of callers) await tagged(caller);
      assert.equal(new Set(group.submitted.map(({ credentials }) => credentials)).size, callers.length);
      assert.doesNotMatch(JSON.stringify([group.submitted, group.logger.lines]), /-token/);
    });

    it('with other credentials for another client certificate', async () => {
      const [first, second] = [selfSignedCertificate('first'), selfSignedCertificate('second')];
      await group.close();
      group = await startFakeGroup({ tls: { ...selfSignedCertificate('gateway'), ca: first.cert + second.cert } });
      for (const client of [first, first, second]) {
        await tagged({ body: note('x'), headers: key, request: secureRequest, rejectUnauthorized: false, ...client });
      }
      const [one, again, other] = group.submitted.map(({ credentials }) => credentials);
      assert.equal(one, again);
      assert.notEqual(one, other);
    });

    it('with a traceparent only when it is one', async () => {
      const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
      assert.equal(
        (await tagged({ body: note('x'), headers: { traceparent } })).message.headers.traceparent,
        traceparent,
      );
      assert.equal(
        (await tagged({ body: note('x'), headers: { traceparent: 'x' } })).message.headers.traceparent,
        undefined,
      );
    });

    it('with the correlation keys that it carries', async () => {
      const alias = (query) => ({ part: "/*/*[local-name()='Body']/*[1]", query, namespaces: { t: TYPES } });
      group.manifest.services.find(({ name }) => name === 'Relay').operations[0].keys = {
        pair: [alias('t:text'), alias('t:count/text()')],
        computed: [alias("concat(t:count, '!')")],
        nested: [alias(undefined)],
        absent: [alias('t:data')],
        ambiguous: [alias('*')],
      };
      const session = '<session xmlns="http://www.intalio.com/type/session">s1</session>';
      const { keys } = await tagged({
        body: envelope(typed('note', ' a<![CDATA[&]]>é ', '<count>7</count>'), session),
      });
      assert.deepEqual(keys, {
        pair: keyValue([' a&é ', '7']),
        computed: keyValue(['7!']),
        nested: keyValue([' a&é 7']),
        [SESSION_KEY]: keyValue(['s1']),
      });
    });
  });

  it('decodes compressed requests that come together, whatever becomes of the one before', async () => {
    const bodies = [note('a'), note('x'.repeat(LIMIT)), '<broken', note('b')];
    const replies = bodies.map((body) =>
      send(group.url, { body: gzipSync(body), headers: { 'content-encoding': 'gzip' } }),
    );
    assert.deepEqual(
      (await Promise.all(replies)).map(({ status }) => status),
      [200, 413, 500, 200],
    );
  });

  it('takes or refuses by name any damaged request, and gives the engine only what it can read', async () => {
    const addressed =
      wsa('MessageID', 'm') +
      wsa(
        'ReplyTo',
        `${wsa('Address', 'http://allowed.example/')}<a:ReferenceParameters><p s:relay="1"/></a:ReferenceParameters>`,
      );
    const forms = [
      ...Object.values(WIRE_FORMS).map((form) => form('é')),
      { body: note('é', addressed, SOAP_12) },
    ].filter(({ body }) => body);
    const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...Buffer.from('<>/"&: -\r\nsa\0'), 0xff)), {
      minLength: 1,
      maxLength: 2,
    });
    const property = fc.asyncProperty(fc.constantFrom(...forms), damage, async (form, changes) => {
      const body = Buffer.from(form.body);
      for (const [index, value] of changes) body[index % body.length] = value;
      const { text, headers } = await send(group.url, { ...form, body });
      assert.notEqual(headers['lockstep-fault'], 'internal', JSON.stringify(group.logger.lines.at(-1)));
      if (headers['lockstep-fault']) assert.equal(textOf(text, 'cause'), headers['lockstep-fault']);
      else assert.equal(scanEnvelope(group.submitted.pop().message.body).version, '1.1');
      assert.deepEqual(group.submitted, []);
    });
    await fc.assert(property, { seed: 11, numRuns: 300 });
  });

  it('goes on with a request whose client has hung up', async () => {
    const body = note('x');
    rawPost(`Content-Length: ${body.length}`).end(body).resume();
    await eventually(() => group.submitted.length === 1);
  });

  it('finishes the requests in progress when it closes, and takes no more', async () => {
    let release;
    group.answer = () => new Promise((resolve) => (release = resolve));
    const body = note('x');
    const socket = rawPost(`Content-Length: ${body.length}`);
    socket.write(body);
    await eventually(() => release !== undefined);
    const closed = group.close();
    await assert.rejects(send(group.url, { body }), { code: 'ECONNREFUSED' });
    release(replyWith(envelope('<done/>')));
    assert.match(await readText(socket), /^HTTP\/1.1 200.*<done\/>/s);
    await closed;
  });

  it('closes in bounded time even when a request never ends', async () => {
    await group.close();
    group = await startFakeGroup({ times: { drainMs: 50 } });
    group.answer = () => new Promise(() => {});
    const cutOff = assert.rejects(send(group.url, { body: note('x') }), { code: 'ECONNRESET' });
    await eventually(() => group.submitted.length === 1);
    await group.close();
    await cutOff;
  });
});
