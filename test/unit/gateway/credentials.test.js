import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer as createSecureServer } from 'node:https';
import { join } from 'node:path';
import { createServer, connect } from 'node:net';
import { needOf } from '../../../dist/common/levels.js';
import { settingsSchema } from '../../../dist/coordinator/settings.js';
import { transportOf } from '../../../dist/coordinator/transport.js';
import { fileRulesOf } from '../../../dist/proxy/config/file-rules.js';
import { closeServer } from '../../../dist/proxy/listen.js';
import { HeldCalls } from '../../../dist/proxy/output/credentials/held-calls.js';
import { createPartners } from '../../../dist/proxy/output/http-partners.js';
import { messageIdOf } from '../../../dist/coordinator/delivery.js';
import { attemptsMade } from '../../../dist/coordinator/calls.js';
import { startRawPartner } from '../../support/answers/raw-partner.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { eventually } from '../../support/eventually.js';
import { recordingLogger } from '../../support/logger.js';
import { scratchFolder } from '../../support/scratch.js';
import { Transcript } from '../../support/transcript.js';
import { elementsOf, envelope, note, security, SOAP_12, textOf, typed } from '../../support/wire.js';
import { bundle } from './fake-group.js';

const { operations } = bundle.manifest.partners[0];
const contract = { binding: 'soap', operation: operations.find(({ name }) => name === 'store'), operations };
const RECEIPT = envelope(typed('receipt', 'ok'));
const answer = (status, body = RECEIPT) => ({
  bytes: `HTTP/1.1 ${status} X\r\nConnection: close\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
});
const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`;

describe("a partner's credentials", () => {
  let folder, partner, partners, logger;
  const open = (options = {}) => (partners = createPartners(options, logger));
  const reopen = (options) => partners.close().then(() => open(options));
  beforeEach(async () => {
    [folder, logger, partner] = [scratchFolder(), recordingLogger(), await startRawPartner()];
    partner.answer = answer(200);
    open();
  });
  afterEach(() => Promise.all([partners.close(), partner.stop()]));

  function file(name, content) {
    if (content !== undefined) writeFileSync(join(folder, name), content);
    return join(folder, name);
  }
  const requestOf = (body, headers) => ({
    ...{ method: 'POST', path: '', body: Buffer.from(body) },
    headers: { 'content-type': 'text/xml', ...headers },
  });
  const sendingOf = (credentials, changes) => ({
    ...{ messageId: 'urn:uuid:stable', keyed: false, address: `${partner.url}/depot`, contract },
    transport: { credentials: { validAt: [partner.url], ...credentials } },
    ...{ request: requestOf(note('x')), timeoutMs: 60_000, maxReplyBytes: 10_000, mayStart: () => true },
    ...changes,
  });
  const send = (...terms) => partners.send(sendingOf(...terms));
  const seen = (name) => partner.calls.map(({ headers }) => headers[name]);

  it('are read for each call, whatever an editor wrote, and replace those of the unit', async () => {
    const request = requestOf(note('x'), { authorization: 'old', 'x-api-key': 'old', ':spelling': 'x-api-KEY' });
    for (const content of ['one', '\ufefftwo\r\n', ' three \n\n']) {
      const headers = { 'X-API-Key': { file: file('key', content), prefix: 'k=' }, 'X-Tenant': { value: 'shop' } };
      await send({ auth: { bearerTokenFile: file('token', content) }, headers }, { request });
    }
    await send({ auth: { basic: { user: 'zoë', passwordFile: file('password', 'pä:ss \n') } } });
    assert.deepEqual(seen('authorization'), ['Bearer one', 'Bearer two', 'Bearer three', basic('zoë:pä:ss ')]);
    assert.deepEqual(seen('x-api-key'), ['k=one', 'k=two', 'k=three', undefined]);
    assert.ok(['X-API-Key', 'X-Tenant', 'shop'].every((text) => partner.calls[0].rawHeaders.includes(text)));
    assert.equal(request.headers.authorization, 'old');
  });

  it('hold the call when a file is of no use, with its name and none of its content', async () => {
    execFileSync('mkfifo', [file('pipe')]);
    const cases = [
      [file('absent'), /is missing/],
      [file('empty', '\n'), /is empty/],
      [file('lines', 'MARKER\r\nX-Other: MARKER'), /one line/],
      [file('wide', Buffer.from('MARKER', 'utf16le')), /one line of text in UTF-8/],
      [file('odd', 'MARKER€'), /characters that a header cannot/],
      [file('long', 'MARKER'.repeat(3000)), /at most 16384 bytes/],
      [folder, /not a plain file/],
      [file('pipe'), /not a plain file/],
    ];
    for (const [index, result] of (
      await Promise.all(cases.map(([bearerTokenFile]) => send({ auth: { bearerTokenFile } })))
    ).entries()) {
      const [path, why] = cases[index];
      assert.deepEqual([result.kind, result.credentials], ['refused', 'missing']);
      assert.ok(
        result.reason.includes(path) && why.test(result.reason) && !/MARKER/.test(result.reason),
        result.reason,
      );
    }
    assert.equal(partner.calls.length, 0);
  });

  it("come from no file of the sidecar's own, and from none outside credentialsDir", async () => {
    for (const name of ['data', 'partners']) mkdirSync(file(name));
    const [loopback, secret] = [{ listen: '127.0.0.1:1' }, 'the-secret-of-the-peers'];
    const config = {
      ...{ dataDir: file('data'), gateway: loopback, peer: { ...loopback, secret } },
      admin: { ...loopback, tokenFile: file('partners/admin-token', 'a token since changed') },
    };
    symlinkSync(file('elsewhere', 'token'), file('partners/link-out'));
    symlinkSync(file('partners/token', 'token'), file('partners/link-in'));
    symlinkSync(config.admin.tokenFile, file('link-to-own'));
    const expect = async (changes, cases) => {
      await reopen({ files: fileRulesOf({ ...config, ...changes }) });
      const check = async ([name, why]) => {
        const result = await send({ auth: { bearerTokenFile: `${folder}/${name}` } });
        assert.match(result.reason ?? result.kind, why, name);
      };
      await Promise.all(Object.entries(cases).map(check));
    };
    file('data/row', 'row');
    file('copy', `{"secret":"${secret}"}`);
    await expect({}, { elsewhere: /answered/, 'data/row': /own/, 'link-to-own': /own/, copy: /own/ });
    await expect({ gateway: { listen: '192.0.2.1:1' } }, { elsewhere: /needs credentialsDir/ });
    await expect(
      { credentialsDir: file('partners') },
      {
        ...{ 'partners/link-in': /answered/, 'partners/admin-token': /own/ },
        ...{ elsewhere: /outside/, absent: /outside/, 'partners/link-out': /outside/ },
        'partners/../elsewhere': /outside/,
      },
    );
    assert.deepEqual(seen('authorization'), ['Bearer token', 'Bearer token']);
  });

  it('go only to the hosts that an administrator named', async () => {
    const auth = { bearerTokenFile: file('token', 'token'), usernameToken: { user: 'a', passwordFile: file('token') } };
    const headers = { 'X-Api-Key': { file: file('token') } };
    const sendUnder = (settings) => {
      const log = new Transcript({ partners: { unsafe: { auth, headers, ...settings } } });
      log.order('a', [['unsafe']]).agree('a');
      const transport = transportOf(log.state, log.instance('a'), log.call('a', '0.0'));
      return send({}, { transport, request: requestOf(note('x'), { authorization: 'of the unit' }) });
    };
    await sendUnder({});
    await sendUnder({ endpoints: [{ address: `http://127.0.0.1:${partner.port - 1}/depot` }] });
    await sendUnder({ endpoints: [{ address: `https://127.0.0.1:${partner.port}/depot` }] });
    await sendUnder({ endpoints: [{ address: `${partner.url}/other` }] });
    await sendUnder({ auth: { ...auth, alsoSendTo: ['http://127.0.0.1:*/depot'] } });
    assert.deepEqual(
      partner.calls.map(({ headers, body }) => [headers.authorization, headers['x-api-key'], textOf(body, 'Password')]),
      [...Array(3).fill([undefined, undefined, undefined]), ...Array(2).fill(['Bearer token', 'token', 'token'])],
    );
  });

  it('go with the query that verifies a call, and with each message of a reliable sequence', async () => {
    const usernameToken = { user: 'ann', passwordFile: file('password', 'p'), passwordType: 'digest' };
    const sending = sendingOf({ auth: { bearerTokenFile: file('token', 'token'), usernameToken } });
    partner.answer = answer(202, '');
    await partners.verify(sending, { operation: 'store', query: '<q/>', happened: 'true()' });
    await partners.openSequence(sending, 'offer', { id: 'old', offer: 'old', number: 1 });
    await partners.send({ ...sending, sequence: { id: 'id', offer: 'offer', number: 1, earlierTries: 0 } });
    assert.deepEqual(seen('authorization'), Array(5).fill('Bearer token'));
    assert.equal(new Set(partner.calls.map(({ body }) => textOf(body, 'Nonce'))).size, 5);
    const lacking = sendingOf({ auth: { bearerTokenFile: file('absent') } });
    assert.equal((await partners.openSequence(lacking, 'offer')).credentials, 'missing');
  });

  it('need level 2, and are refused where they would put a secret in the log or could not work', () => {
    const parse = (settings) => settingsSchema.safeParse({ partners: { Pay: settings } });
    for (const settings of [{ auth: { bearerTokenFile: '/t' } }, { headers: {} }, { tls: { caFile: '/ca' } }])
      assert.equal(needOf(settingsSchema, parse(settings).data).level, 2);
    for (const [settings, why] of [
      [{ auth: { bearerTokenFile: 'token' } }, /absolute path/],
      [{ auth: { bearerTokenFile: '/t', basic: { user: 'a', passwordFile: '/p' } } }, /keep one/],
      [{ auth: { alsoSendTo: ['*'] } }, /names a host/],
      [{ auth: { oauth2: { tokenUrl: 'http://a:b@c/', clientId: 'a', clientSecretFile: '/s' } } }, /no user/],
      [{ headers: { 'X-Api-Key': 'secret' } }, /file: PATH/],
      [{ headers: { 'X-Api-Key': { value: 'secret' } } }, /would enter the log/],
      [{ headers: { Host: { value: 'a' } } }, /writes this header itself/],
      [{ headers: { 'a b': { value: 'a' } } }, /not the name of a header/],
      [{ tls: { certFile: '/c' } }, /together/],
    ])
      assert.match(parse(settings).error?.message ?? 'taken', why);
  });

  describe('as a UsernameToken', () => {
    const under = (more) => ({ auth: { usernameToken: { user: 'a<b', passwordFile: file('p', 'é&"'), ...more } } });

    it("take the place of the process's own, in the charset and SOAP version of the call", async () => {
      const latin = Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${note('ü')}`, 'latin1');
      await send(under(), { request: requestOf(note('x', security('old', 'old'))) });
      await send(under({ timestamp: true }), { request: requestOf(note('x', '', SOAP_12)) });
      await send(under(), { request: requestOf(latin, { 'content-type': 'text/xml; charset=ISO-8859-1' }) });
      for (const { body } of partner.calls) {
        const texts = (local) => elementsOf(body, local).map(({ text }) => text);
        assert.deepEqual([texts('Security').length, texts('Username'), texts('Password')], [1, ['a<b'], ['é&"']]);
      }
      const [, newer, encoded] = partner.calls.map(({ body }) => body);
      assert.match(newer.toString(), new RegExp(`xmlns:env="${SOAP_12}" env:mustUnderstand="true"`));
      assert.equal(Date.parse(textOf(newer, 'Expires')) - Date.parse(textOf(newer, 'Created')), 300_000);
      assert.ok(encoded.includes(Buffer.from('é&amp;', 'latin1')));
    });

    it('can be a digest, and do not come back in the reply', async () => {
      partner.answer = ({ body }) =>
        answer(200, envelope(typed('receipt', 'ok'), /<wsse:Security.*<\/wsse:Security>/.exec(body)[0]));
      const { reply } = await send(under({ passwordType: 'digest' }));
      const [nonce, created, digest] = ['Nonce', 'Created', 'Password'].map((n) => textOf(partner.calls[0].body, n));
      assert.equal(
        digest,
        hash('sha1', Buffer.concat([Buffer.from(nonce, 'base64'), Buffer.from(`${created}é&"`)]), 'base64'),
      );
      assert.equal(reply.body.toString(), RECEIPT);
    });
  });

  describe('from an OAuth 2 server', () => {
    let server;
    const issuing = (more) => () => answer(200, JSON.stringify({ access_token: `t${server.calls.length}`, ...more }));
    const under = (more) => ({
      auth: { oauth2: { tokenUrl: `${server.url}/token`, clientId: 'a b', clientSecretFile: file('secret'), ...more } },
    });
    beforeEach(async () => {
      server = await startRawPartner();
      server.answer = issuing({ token_type: 'Bearer', expires_in: 3600 });
      file('secret', 'MARKER:+');
    });
    afterEach(() => server.stop());

    it('are fetched once for many calls, and again for a new secret or after a 401', async () => {
      await Promise.all([1, 2, 3].map(() => send(under({ scope: 'pay read' }))));
      assert.deepEqual(
        server.calls.map(({ headers, body }) => [headers.authorization, body.toString()]),
        [[basic('a+b:MARKER%3A%2B'), 'grant_type=client_credentials&scope=pay+read']],
      );
      file('secret', 'new');
      partner.answer = answer(401);
      assert.equal((await send(under({ scope: 'pay read' }))).credentials, 'rejected');
      await send(under({ scope: 'pay read' }));
      await send(under({ clientAuth: 'body' }));
      assert.deepEqual(
        seen('authorization'),
        [1, 1, 1, 2, 3, 4].map((number) => `Bearer t${number}`),
      );
      const { headers, body } = server.calls.at(-1);
      assert.deepEqual(
        [headers.authorization, `${body}`.split('&').slice(1)],
        [undefined, ['client_id=a+b', 'client_secret=new']],
      );
    });

    it('are renewed as they expire', async () => {
      server.answer = issuing({ expires_in: '0.2' });
      await eventually(async () => {
        assert.equal((await send(under())).kind, 'answered');
        assert.equal(new Set(seen('authorization')).size > 1, true);
      });
    });

    it('leave the call unsent when the server gives none, and quote nothing that it says', async () => {
      for (const [status, body, why] of [
        [401, '{"error":"invalid_client","error_description":"MARKER"}', /HTTP 401 \(invalid_client\)$/],
        [400, '{"error":"MARKER"}', /HTTP 400$/],
        [200, 'MARKER', /holds no bearer token$/],
        [200, '{"access_token":"MARKER\\r\\nX: y"}', /holds no bearer token$/],
      ]) {
        server.answer = answer(status, body);
        const { kind, reason } = await send(under());
        assert.ok(kind === 'neverReached' && why.test(reason) && !reason.includes('MARKER'), reason);
      }
      assert.equal(partner.calls.length, 0);
    });
  });

  describe('for TLS', () => {
    let own, client, stranger, server, names;
    before(() => ([own, client, stranger] = ['localhost', 'shop', 'stranger'].map((n) => selfSignedCertificate(n))));
    afterEach(() => closeServer(server));

    async function start(options) {
      names = [];
      server = createSecureServer({ ...own, ca: client.cert, requestCert: true, ...options }, (request, response) => {
        names.push(request.socket.getPeerCertificate().subject?.CN);
        request.resume().on('end', () => response.end(RECEIPT));
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
    }
    const presenting = ({ cert, key }) => ({ certFile: file('cert', cert), keyFile: file('key', key) });
    function sendWith(tls, { port = server.address().port, ...more } = {}) {
      const address = `https://localhost:${port}`;
      return send({ tls: { caFile: file('ca', own.cert), ...tls }, validAt: [address], ...more }, { address });
    }

    it('present the newest matching pair, to the partner alone', async () => {
      await start({ rejectUnauthorized: false });
      assert.match((await sendWith(presenting({ ...client, key: stranger.key }))).reason, /cert and .*key are no cert/);
      await sendWith(presenting(client));
      await sendWith(presenting({ ...stranger, key: client.key }));
      await sendWith(presenting(stranger));
      await sendWith(presenting(client), { validAt: [] });
      assert.deepEqual(names, ['shop', 'shop', 'stranger', undefined]);
    });

    it("trust the partner's authority beside the common ones, and for that partner only", async () => {
      await start({ requestCert: false });
      assert.equal((await sendWith({})).kind, 'answered');
      assert.match((await sendWith({ caFile: undefined })).reason, /self-signed/);
      const another = { caFile: file('another', stranger.cert) };
      assert.match((await sendWith(another)).reason, /self-signed/);
      await reopen({ tls: { ca: own.cert } });
      assert.equal((await sendWith(another)).kind, 'answered');
      await reopen();
      const before = process.env.NODE_EXTRA_CA_CERTS;
      process.env.NODE_EXTRA_CA_CERTS = file('ca');
      const result = await sendWith(another);
      if (before === undefined) delete process.env.NODE_EXTRA_CA_CERTS;
      else process.env.NODE_EXTRA_CA_CERTS = before;
      assert.equal(result.kind, 'answered');
    });

    it('never reach a server that refuses the certificate in a TLS 1.3 handshake', async () => {
      await start({ minVersion: 'TLSv1.3' });
      // The first gets an alert, and the second a closed connection.
      assert.match(JSON.stringify(await sendWith({})), /"neverReached".*CERTIFICATE_REQUIRED/);
      const { kind } = await sendWith(presenting(stranger));
      assert.deepEqual([kind, names], ['neverReached', []]);
      assert.equal((await sendWith(presenting(client))).kind, 'answered');
    });

    it('never reach it either when its alert comes after the request was written', async () => {
      await start({ minVersion: 'TLSv1.3' });
      // It keeps the end of the client's handshake back until the request, which is larger, has come too.
      const relay = createServer((near) => {
        const far = connect(server.address().port, '127.0.0.1');
        let kept;
        far.once('data', () => (kept = [])).pipe(near);
        near.on('data', (bytes) => {
          if (!kept) far.write(bytes);
          else if (kept.push(bytes) && Buffer.concat(kept).length > 300) far.write(kept.splice(0)[0]);
        });
        for (const socket of [near, far]) socket.on('error', () => {});
      });
      await once(relay.listen(0, '127.0.0.1'), 'listening');
      const result = await sendWith({}, { port: relay.address().port });
      relay.close();
      assert.match(JSON.stringify(result), /"neverReached".*CERTIFICATE_REQUIRED/);
    });

    it('leave in doubt a call that the server read before it hung up', async () => {
      await start({ minVersion: 'TLSv1.3' });
      server.removeAllListeners('request').on('request', (request) => request.socket.destroy());
      assert.equal((await sendWith(presenting(client))).kind, 'noAnswer');
    });
  });

  describe('of a held call', () => {
    /** Makes a call as the leader would, and gives what lets held calls go. */
    function holding(name, more) {
      const settings = { auth: { bearerTokenFile: file('token') }, endpoints: [{ address: partner.url }], ...more };
      const log = new Transcript({ partners: { [name]: settings } }).order('a', [[name]]).agree('a');
      const replicaOf = (id) => ({ id, state: log.state, change: async (change) => log.change(change) });
      const [watch, follower] = ['r1', 'r2'].map((id) => new HeldCalls(replicaOf(id), partners.credentials));
      const call = () => log.call('a', '0.0');
      return {
        async attempt() {
          log.attempt('a', '0.0', { address: partner.url });
          const placed = [log.state, log.instance('a'), call()];
          const result = await send({}, { transport: transportOf(...placed), messageId: messageIdOf(...placed) });
          log.write({ kind: 'result', ...log.addressOf('a', '0.0'), number: attemptsMade(call()), result });
          return call().state;
        },
        review: () => watch.review().then(() => call().state),
        reviewAtFollower: () => follower.review().then(() => call().state),
      };
    }

    it('let it go once its file is there, even where a failure would raise a fault', async () => {
      const { attempt, review, reviewAtFollower } = holding('unsafe', { onFailure: 'fault' });
      assert.deepEqual([await attempt(), await review()], ['held', 'held']);
      file('token', 'token');
      assert.deepEqual([await reviewAtFollower(), await review()], ['held', 'ready']);
    });

    it('let it go after a 401 only once they have changed, and only if it may be repeated', async () => {
      partner.answer = answer(401);
      for (const [policy, afterChange] of Object.entries({ idempotent: 'ready', unsafe: 'held' })) {
        const { attempt, review } = holding(policy, { policy });
        file('token', 'old');
        assert.deepEqual([await attempt(), await review()], ['held', 'held']);
        file('token', 'new');
        assert.equal(await review(), afterChange);
        if (afterChange === 'ready') assert.deepEqual([await attempt(), await review()], ['held', 'held']);
      }
    });
  });
});
