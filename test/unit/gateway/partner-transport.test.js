import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { ResponseReader } from '../../../dist/proxy/http/response-reader.js';
import { closeServer } from '../../../dist/proxy/listen.js';
import { createPartners } from '../../../dist/proxy/output/http-partners.js';
import { startRawPartner } from '../../support/answers/raw-partner.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { freePort } from '../../support/ports.js';
import { scratchFolder } from '../../support/scratch.js';
import { envelope, note, typed } from '../../support/wire.js';
import { bundle } from './fake-group.js';

const { operations } = bundle.manifest.partners[0];
const contractOf = (name, binding = 'soap') => ({
  binding,
  operation: operations.find((each) => each.name === name),
  operations,
});
const RECEIPT = envelope(typed('receipt', 'ok'));
const staying = (head, body = RECEIPT) => ({
  bytes: `${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  then: 'stay',
});
const ANSWER = staying('HTTP/1.1 200 OK');
const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`;

describe('the way to a partner', () => {
  let certificate, partner, proxy, partners;
  before(() => (certificate = selfSignedCertificate('localhost')));
  beforeEach(async () => {
    [partner, proxy] = await Promise.all([startRawPartner(), startRawPartner()]);
    partner.answer = proxy.answer = ANSWER;
    partners = createPartners({ tls: { ca: certificate.cert } }, recordingLogger());
  });
  afterEach(() => Promise.all([partners.close(), partner.stop(), proxy.stop()]));

  const send = (transport, changes) =>
    partners.send({
      messageId: 'urn:uuid:stable',
      keyed: false,
      address: `${partner.url}/depot?a=1`,
      contract: contractOf('store'),
      transport,
      request: { method: 'POST', path: '', headers: { 'content-type': 'text/xml' }, body: Buffer.from(note('x')) },
      timeoutMs: 60_000,
      maxReplyBytes: 10_000,
      mayStart: () => true,
      ...changes,
    });
  const through = (more) => ({ proxy: { host: '127.0.0.1', port: proxy.port, ...more } });

  describe('through a proxy', () => {
    it('names the whole address, and gives credentials only where it has some', async () => {
      for (const credentials of [{}, { user: 'ann', password: 'a:b' }])
        assert.equal((await send(through(credentials))).kind, 'answered');
      const seen = proxy.calls.map(({ url, headers }) => [url, headers.host, headers['proxy-authorization']]);
      const target = [`${partner.url}/depot?a=1`, `127.0.0.1:${partner.port}`];
      assert.deepEqual(seen, [
        [...target, undefined],
        [...target, basic('ann:a:b')],
      ]);
      assert.equal(partner.calls.length, 0);
    });

    it('reads the password file for each call, and sends nothing without it', async () => {
      const passwordFile = join(scratchFolder(), 'password');
      const missing = await send(through({ user: 'ann', passwordFile }));
      assert.deepEqual(missing, {
        kind: 'refused',
        credentials: 'missing',
        reason: `the file ${passwordFile} is missing`,
      });
      for (const password of ['one', 'two']) {
        writeFileSync(passwordFile, `${password}\n`);
        await send(through({ user: 'ann', passwordFile }));
      }
      assert.deepEqual(
        proxy.calls.map(({ headers }) => headers['proxy-authorization']),
        [basic('ann:one'), basic('ann:two')],
      );
    });

    it('goes directly to the hosts that are exempt', async () => {
      for (const pattern of ['127.0.0.1', '127.*', '*.0.*1']) await send(through({ nonProxyHosts: ['a', pattern] }));
      for (const pattern of ['127.0.0', '*.2', '127.0.0.1*1']) await send(through({ nonProxyHosts: [pattern] }));
      assert.deepEqual([partner.calls.length, proxy.calls.length], [3, 3]);
    });

    it('counts a call as never sent only when the proxy cannot have passed it on', async () => {
      assert.equal((await send(through({ port: await freePort() }))).kind, 'neverReached');
      const challenge = staying('HTTP/1.1 407 Who\r\nProxy-Authenticate: Basic realm="a"', '');
      for (const [answer, kind] of [
        [challenge, 'neverReached'],
        [staying('HTTP/1.1 407 Who', ''), 'badAnswer'],
        [staying('HTTP/1.1 502 Bad Gateway', ''), 'badAnswer'],
        [{ bytes: '' }, 'noAnswer'],
      ]) {
        proxy.answer = answer;
        const result = await send(through({ user: 'ann', password: 'secret' }));
        assert.equal(result.kind, kind);
        assert.doesNotMatch(result.reason, /secret/);
      }
      partner.answer = challenge;
      assert.equal((await send({})).kind, 'badAnswer');
    });

    describe('to https', () => {
      let secure, address, tunnels, requests, admits;
      beforeEach(async () => {
        [tunnels, requests, admits] = [[], [], true];
        secure = createSecureServer(certificate, (request, response) => {
          requests.push(request);
          request.resume().on('end', () => response.end(RECEIPT));
        });
        await once(secure.listen(0, '127.0.0.1'), 'listening');
        address = `https://localhost:${secure.address().port}/depot`;
        proxy.server.on('connect', ({ url, headers }, socket) => {
          tunnels.push([url, headers['proxy-authorization']]);
          if (!admits) return socket.end('HTTP/1.1 403 No\r\n\r\n');
          const onward = connect(secure.address().port, '127.0.0.1', () => socket.write('HTTP/1.0 200 Joined\n\n'));
          for (const [one, other] of [
            [socket, onward],
            [onward, socket],
          ])
            one
              .on('error', () => {})
              .on('close', () => other.destroy())
              .pipe(other);
        });
      });
      afterEach(() => closeServer(secure));

      it('opens a tunnel, and keeps the credentials from the partner', async () => {
        assert.equal((await send(through({ user: 'ann', password: 'pw' }), { address })).kind, 'answered');
        assert.deepEqual(tunnels, [[new URL(address).host, basic('ann:pw')]]);
        assert.deepEqual([requests[0].url, requests[0].headers['proxy-authorization']], ['/depot', undefined]);
      });

      it("never reaches a partner without a tunnel, or whose certificate is another's", async () => {
        assert.equal(
          (await send(through(), { address: address.replace('localhost', '127.0.0.1') })).kind,
          'neverReached',
        );
        admits = false;
        const { kind, reason } = await send(through(), { address });
        assert.deepEqual([kind, requests.length], ['neverReached', 0]);
        assert.match(reason, /answered CONNECT with HTTP 403/);
      });
    });
  });

  it('frames and compresses a request as the unit says', async () => {
    await send({});
    await send({ chunked: true, gzip: true, acceptsGzip: true });
    await send({ chunked: true, http10: true });
    const names = ['transfer-encoding', 'content-encoding', 'accept-encoding'];
    const [plain, packed, old] = partner.calls;
    assert.deepEqual(
      partner.calls.map(({ httpVersion, headers }) => [httpVersion, ...names.flatMap((name) => headers[name] ?? [])]),
      [['1.1'], ['1.1', 'chunked', 'gzip', 'gzip'], ['1.0']],
    );
    assert.deepEqual([gunzipSync(packed.body), old.body], [plain.body, plain.body]);
  });

  it("gives a silent partner up after the unit's socket timeout", async () => {
    partner.answer = { bytes: '', then: 'stay' };
    const { kind, reason } = await send({ silenceTimeoutMs: 50 });
    assert.equal(kind, 'noAnswer');
    assert.match(reason, /nothing came for 50 ms/);
  });

  it('keeps a connection, unless more came on it than the answer', async () => {
    let connections = 0;
    partner.server.on('connection', () => connections++);
    // On a stalled machine a kept connection can expire between two calls.
    await eventually(async () => {
      await send({});
      const before = connections;
      await send({});
      assert.equal(connections, before);
    });
    partner.answer = { ...ANSWER, bytes: ANSWER.bytes + staying('HTTP/1.1 404 Stale', '').bytes };
    for (let call = 0; call < 3; call++) assert.equal((await send({})).kind, 'answered');
  });

  it('takes an acceptance that never ends', async () => {
    for (const answer of [{ bytes: 'HTTP/1.1 202 Accepted\r\n\r\n', then: 'stay' }, { bytes: 'HTTP/1.0 202' }]) {
      partner.answer = answer;
      assert.equal((await send({}, { contract: contractOf('record') })).kind, 'answered');
    }
  });

  it('bounds what comes before a body, and the head that is logged', async () => {
    partner.answer = staying(`${'HTTP/1.1 100 Continue\r\n\r\n'.repeat(50_000)}HTTP/1.1 200 OK`);
    assert.match((await send({})).reason, /head exceeds/);
    partner.answer = staying(`HTTP/1.1 200 OK\r\nA: ${'a'.repeat(300_000)}`);
    assert.match((await send({}, { contract: contractOf('store', 'http') })).reason, /headers exceed/);
  });

  it('takes no text that is shorter than its length', async () => {
    partner.answer = { bytes: 'HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n10' };
    assert.equal((await send({}, { contract: contractOf('store', 'http') })).kind, 'noAnswer');
  });

  it('passes on any success where no contract describes the call', async () => {
    const { reply } = await send({}, { contract: undefined, unitFormat: 2 });
    assert.deepEqual([reply.status, reply.body.toString()], [200, RECEIPT]);
  });

  it('logs a head as the first release did for a unit of format 1', async () => {
    partner.answer = staying('HTTP/1.1 200 Fine\r\nETag: a\r\nConnection: close', 'text');
    const headersOf = async (unitFormat) =>
      (await send({}, { contract: contractOf('store', 'http'), unitFormat })).reply.headers;
    assert.deepEqual(await headersOf(1), { etag: 'a' });
    assert.deepEqual(await headersOf(2), { ETag: 'a', Connection: 'close', 'Content-Length': '4', ':reason': 'Fine' });
  });

  it('reads a response alike wherever its bytes are split', () => {
    const bytes = Buffer.from(
      'x\nHTTP/1.1 100\n\nHTTP/1.1 200 OK\r\nA: b\r\n c\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1;x\r\nc\r\n0\r\nT: u\r\n\r\n!',
    );
    for (let at = 0; at < bytes.length; at++) {
      let seen = '';
      const reader = new ResponseReader({
        head: ({ status, fields }) => (seen += `${status} ${fields[0]} `),
        data: (piece) => (seen += piece),
        end: () => (seen += '.'),
      });
      assert.deepEqual(
        [reader.read(bytes.subarray(0, at)), reader.read(bytes.subarray(at)), seen],
        [0, 1, '200 A,b c abc.'],
      );
    }
  });
});
