import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { bundleCodec } from '../../../dist/coordinator/bodies.js';
import { AdminClient } from '../../../dist/proxy/admin/client.js';
import { Guard } from '../../../dist/proxy/admin/guard.js';
import { routes } from '../../../dist/proxy/admin/routes.js';
import { manifestOf } from '../../simulator/toys.js';
import { selfSignedCertificate } from '../../support/certificate.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

const TOKENLESS = ['/live', '/ready', '/openapi.json', '/status', '/metrics', '/traffic'];

describe('the admin port', () => {
  let admin;
  const start = async (options) => (admin = await startFoldedAdmin(options));
  afterEach(() => admin.close());

  it('refuses every change and every view of business data without the right token', async () => {
    const { log } = await start();
    const position = log.state.position;
    for (const { method, path } of Object.values(routes).filter(({ path }) => !TOKENLESS.includes(path))) {
      for (const token of [null, 'wrong', `${TOKEN}x`, TOKEN.slice(0, -1)]) {
        const { status, headers } = await admin.send(method, path.replaceAll(/\{\w+\}/g, '1'), { token });
        assert.deepEqual([path, status, headers['www-authenticate']], [path, 401, 'Bearer']);
      }
    }
    assert.equal(log.state.position, position);
  });

  it('shows no request id, correlation value or secret where no token is needed', async () => {
    const { log } = await start();
    stick(log, 'private-order').book('private-booking', 1000);
    for (const path of TOKENLESS) {
      const { status, text } = await admin.send('GET', path, { token: null });
      assert.equal(status, 200);
      assert.doesNotMatch(text, new RegExp(`private-|${TOKEN}`));
    }
  });

  it('takes no change at all when it has no token', async () => {
    await start({ token: undefined });
    const { status, text } = await admin.send('POST', '/members/r2/drain', { token: 'undefined' });
    assert.equal(status, 403);
    assert.match(text, /Set admin\.token/);
  });

  it('needs the token for the status too beyond loopback, and none for the probes', async () => {
    await start();
    const guard = new Guard({ listen: '192.0.2.1:8100', token: TOKEN });
    assert.throws(() => guard.checkAccess(routes.status, {}), { code: 'unauthorized' });
    guard.checkAccess(routes.status, { authorization: `Bearer ${TOKEN}` });
    guard.checkAccess(routes.ready, {});
  });

  it('refuses a page of another origin even with the token, and grants no preflight', async () => {
    const { log, url } = await start();
    for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1']) {
      assert.equal((await admin.send('POST', '/members/r2/drain', { headers: { origin } })).status, 403);
      const preflight = await admin.send('OPTIONS', '/members/r2/drain', { headers: { origin } });
      assert.deepEqual([preflight.status, preflight.headers['access-control-allow-origin']], [403, undefined]);
    }
    assert.equal(log.state.member('r2').role, 'voter');
    assert.equal((await admin.send('POST', '/members/r2/drain', { headers: { origin: url } })).status, 200);
  });

  it('refuses a foreign name that was rebound to loopback', async () => {
    await start({ advertise: 'admin.example:443' });
    const statusFor = async (host) => (await admin.send('GET', '/status', { headers: { host } })).status;
    for (const host of ['other.example:8100', '127.0.0.1.other.example']) assert.equal(await statusFor(host), 403);
    for (const host of ['localhost:9', '[::1]:9', 'admin.example']) assert.equal(await statusFor(host), 200);
  });

  it('refuses a body that is too large, whether or not its length is declared', async () => {
    const { url } = await start();
    const sizeBytes = 8 * 1024 * 1024 + 1;
    for (const declared of [true, false]) {
      const headers = { authorization: `Bearer ${TOKEN}`, ...(declared && { 'content-length': sizeBytes }) };
      const outgoing = request(`${url}/settings`, { method: 'PUT', headers });
      outgoing.write(Buffer.alloc(declared ? 1 : sizeBytes, ' '));
      const [response] = await once(outgoing, 'response');
      assert.equal(response.statusCode, 413);
      outgoing.destroy();
    }
  });

  it('names what is wrong with a request, and changes nothing', async () => {
    const { log } = await start();
    const position = log.state.position;
    const escaping = { manifest: manifestOf('v2'), transformed: { '../x': Buffer.alloc(1) }, contracts: {} };
    for (const [method, path, body, status, reason] of [
      ['POST', '/members/r2/drain', '{', 400, /not JSON/],
      ['POST', '/members/r2/drain', '{"dryrun":true}', 400, /dryrun: unknown key/],
      ['POST', '/members/r2/drain?dryRun=true', '', 400, /no query/],
      ['POST', '/members/a%20b/add', '', 400, /member: use letters/],
      ['POST', '/members/%E0/add', '', 400, /percent escape/],
      ['POST', '/members/r9/drain', '', 409, /r9 is not a voter/],
      ['POST', '/units', 'not a bundle', 400, /not a unit/],
      ['POST', '/units', bundleCodec.encode(escaping), 400, /leads out of/],
      ['GET', '/instances?limit=0', undefined, 400, /limit: /],
      ['GET', '/members/r2/drain', undefined, 405, /Use POST/],
      ['GET', '/console/..%2Fcli%2Fmain.js', undefined, 404, /no such route/],
    ]) {
      const answer = await admin.send(method, path, { body });
      assert.deepEqual([path, answer.status], [path, status]);
      assert.match(answer.text, reason);
    }
    assert.equal(log.state.position, position);
  });

  it('speaks TLS, and refuses a client without the certificate that it asks for', async () => {
    const [server, operator, stranger] = ['localhost', 'operator', 'stranger'].map((name) =>
      selfSignedCertificate(name),
    );
    const url = (await start({ tls: { ...server, ca: operator.cert } })).url.replace('127.0.0.1', 'localhost');
    const ask = (tls, at = url) => {
      const client = new AdminClient({ urls: [at], tls });
      return client.call('status', {}).finally(() => client.close());
    };
    assert.equal((await ask({ ...operator, ca: server.cert })).self, 'r1');
    await assert.rejects(ask({ ca: server.cert }), { code: 'unreachable' });
    await assert.rejects(ask({ ...stranger, ca: server.cert }), { code: 'unreachable' });
    await assert.rejects(ask(operator), /self-signed/);
    await assert.rejects(ask(undefined, url.replace('https', 'http')), { code: 'unreachable' });
  });
});
