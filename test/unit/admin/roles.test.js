import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Guard } from '../../../dist/proxy/admin/guard.js';
import { openApiDocument } from '../../../dist/proxy/admin/openapi.js';
import { routes } from '../../../dist/proxy/admin/routes.js';
import { parseNamedTokens } from '../../../dist/proxy/admin/tokens.js';
import { eventually } from '../../support/eventually.js';
import { runLockstep } from '../../support/lockstep.js';
import { recordingLogger } from '../../support/logger.js';
import { scratchFolder } from '../../support/scratch.js';
import { startFoldedAdmin, stick, TOKEN } from './folded-replica.js';

/** What each role may do besides all that those before it may. Every operation of the API must stand here. */
const GRANTS = {
  nobody: ['live', 'ready', 'openApi'],
  metrics: ['metrics', 'whoAmI'],
  viewer: [
    'status',
    'traffic',
    'events',
    'units',
    'partners',
    'settings',
    'instances',
    'countInstances',
    'messages',
    'trace',
    'calls',
    'keys',
  ],
  operator: [
    ...['suspendInstance', 'fireTimer', 'actInBulk', 'message', 'dropMessage'],
    ...['call', 'resolveCall', 'retryHeld', 'release', 'cancelInstance', 'resumeInstance', 'discardInstance'],
    ...['pausePartner', 'resumePartner', 'pauseAllPartners', 'resumeAllPartners', 'rebuildMember', 'handOver'],
  ],
  administrator: [
    ...['addMember', 'addStandby', 'drainMember', 'removeMember', 'upgrade', 'backup'],
    ...['deploy', 'undeploy', 'rollback', 'setSettings', 'purge'],
  ],
};
const ROLES = Object.keys(GRANTS).slice(1);
const OPERATIONS = Object.entries(openApiDocument().paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })),
);

const tokenOf = (role) => `the-token-of-a-${role}`;
const grantsOf = (role) =>
  Object.values(GRANTS)
    .slice(0, Object.keys(GRANTS).indexOf(role) + 1)
    .flat();

describe('named tokens', () => {
  let admin, tokensFile, tokenFile;
  const writeTokens = (tokens) => writeFileSync(tokensFile, JSON.stringify(tokens));
  const statusFor = async (token) => (await admin.send('GET', '/events', { token })).status;
  const eventsOf = async (type) => (await admin.client.call('events', {})).events.filter((each) => each.type === type);
  const lockstep = (role, ...args) =>
    runLockstep([...args, '--admin', admin.url], { env: { LOCKSTEP_TOKEN: tokenOf(role) } });

  /** Sends the operation as it would apply to the first call of instance 1. */
  function send({ method, path, requestBody }, token) {
    const samples = { member: 'r2', unit: 'shop', call: '0.0', partner: 'unsafe' };
    const filled = path.replaceAll(/\{(\w+)\}/g, (_field, name) => samples[name] ?? '1');
    const query = ['/trace', '/inspect'].includes(path) ? '?id=1' : '';
    return admin.send(method, filled + query, { token, body: requestBody && '{"dryRun":true}' });
  }

  beforeEach(async () => {
    const folder = scratchFolder();
    [tokensFile, tokenFile] = [join(folder, 'tokens.yaml'), join(folder, 'token')];
    writeTokens(ROLES.map((role) => ({ name: `some-${role}`, role, token: tokenOf(role) })));
    writeFileSync(tokenFile, TOKEN);
    admin = await startFoldedAdmin({ tokensFile, tokenFile });
    stick(admin.log, 'a');
  });
  afterEach(() => admin.close());

  it('have a place in the table for every operation of the OpenAPI document', () => {
    assert.deepEqual(Object.values(GRANTS).flat().sort(), OPERATIONS.map(({ operationId }) => operationId).sort());
  });

  for (const role of ROLES) {
    it(`let the role ${role} use its operations and no others, as the document says`, async () => {
      for (const operation of OPERATIONS) {
        const { operationId, security } = operation;
        const isGranted = grantsOf(role).includes(operationId);
        const { status, text } = await send(operation, tokenOf(role));
        const expected = isGranted ? [200, 400, 404, 409] : [403];
        assert.ok(expected.includes(status), `${operationId} gave ${status}: ${text}`);
        if (!isGranted) assert.match(text, new RegExp(`some-${role} has the role ${role}\\. This needs \\w+`));
        const isPromised = security.length === 0 || security.some(({ token }) => token?.includes(role));
        assert.equal(isPromised, isGranted, operationId);
      }
    });
  }

  it('leave only the probes open beyond loopback, and everything to the single token', () => {
    const guard = new Guard({ listen: '192.0.2.1:8100', token: TOKEN, tokensFile }, recordingLogger());
    for (const [name, route] of Object.entries(routes)) {
      guard.checkAccess(route, { authorization: `Bearer ${TOKEN}` });
      if (GRANTS.nobody.includes(name)) guard.checkAccess(route, {});
      else assert.throws(() => guard.checkAccess(route, {}), { code: 'unauthorized' });
    }
  });

  it('show a viewer no payload and no password, and record each look of an operator', async () => {
    const { log } = admin;
    const address = 'https://shop:MARKER@pay.example/soap?api_key=MARKER&page=2';
    const settings = { ...log.state.group.settings, partners: { unsafe: { endpoints: [{ address }] } } };
    log.change({ kind: 'setSettings', revision: log.state.group.settingsRevision, settings });
    log.resolve('a', '0.0', 'retry').attempt('a', '0.0', { address }).result('a', '0.0', 'lost');
    log.call('a', '0.0').request.body = Buffer.from('MARKER');
    const lostVote = { instance: 1, key: '0.0', replica: 'r3', agreed: 'MARKER', own: 'MARKER too' };
    log.write({ kind: 'lostVote', id: 'lost', lostVote });

    for (const operation of OPERATIONS)
      assert.doesNotMatch((await send(operation, tokenOf('viewer'))).text, /MARKER/, operation.operationId);
    const shown = await lockstep('viewer', 'calls', '1');
    assert.match(shown.stdout, /shop:\*\*\*@pay\.example\/soap\?api_key=\*\*\*&page=2[^]*needs the role operator/);
    assert.equal((await lockstep('operator', 'resolve', '1/0.0', '--retry', '--dry-run')).code, 0);
    assert.deepEqual(await eventsOf('payloadViewed'), []);

    for (const path of ['/instances/1/calls/0.0', '/trace?id=a'])
      assert.match((await admin.send('GET', path, { token: tokenOf('operator') })).text, /"MARKER"/);
    assert.deepEqual(
      (await eventsOf('payloadViewed')).map(({ actor, instance, message }) => [actor, instance, message]),
      [
        ['some-operator', 1, 'The request of the call 1/0.0 was looked at.'],
        ['some-operator', 1, 'What differed between the outputs of instance 1 was looked at.'],
      ],
    );
  });

  it("note a look in the sidecar's own log while the group's log is out of reach", async () => {
    admin.replica.record = async () => false;
    assert.equal((await admin.send('GET', '/instances/1/calls/0.0', { token: tokenOf('operator') })).status, 200);
    assert.deepEqual(
      admin.logger.lines.map(({ event, actor }) => [event, actor]),
      [['payloadViewed', 'some-operator']],
    );
  });

  it('are recorded as the actor, before whatever their holder states', async () => {
    const headers = { 'lockstep-actor': 'some-administrator' };
    await admin.send('POST', '/members/r2/rebuild', { token: tokenOf('operator'), headers });
    await admin.send('POST', '/members/r3/rebuild', { headers });
    assert.deepEqual(
      (await eventsOf('rebuildMember')).map(({ actor }) => actor),
      ['some-operator (some-administrator)', 'admin.token (some-administrator)'],
    );
  });

  it('change with their files, old and new together, and outlast a broken file', async () => {
    const [old, next, single] = [tokenOf('viewer'), 'the-next-token-of-a-viewer', 'the-next-single-token'];
    const renewed = { name: 'support', role: 'viewer', sha256: hash('sha256', next) };
    writeTokens([{ name: 'support', role: 'viewer', token: old }, renewed]);
    writeFileSync(tokenFile, `${single}\n${TOKEN}\n`);
    await eventually(async () =>
      assert.deepEqual(await Promise.all([old, next, single, TOKEN].map(statusFor)), [200, 200, 200, 200]),
    );
    writeTokens([renewed]);
    writeFileSync(tokenFile, single);
    await eventually(async () =>
      assert.deepEqual(await Promise.all([old, next, single, TOKEN].map(statusFor)), [401, 200, 200, 401]),
    );
    writeFileSync(tokensFile, '[{ name: support, ro');
    await eventually(async () => {
      assert.equal(await statusFor(next), 200);
      assert.match(admin.logger.lines[0]?.reason ?? '', /tokens\.yaml cannot be used: it is not valid YAML/);
    });
  });

  it('name what is wrong with their file, and quote none of it', () => {
    const secret = 'MARKER-of-sixteen-characters';
    for (const [text, reason] of [
      [secret, /must be a list/],
      [`- *${secret}`, /not valid YAML/],
      [`- { name: a, role: viewer, ${secret} }`, /entry 1: its keys may be/],
      [`- { name: a, role: ${secret}, token: ${secret} }`, /entry 1, role: /],
      ['- { name: a, role: viewer, token: short }', /entry 1, token: /],
      ['- { name: a, role: viewer }', /either token or sha256/],
      [`- { name: a, role: viewer, token: ${secret} }\n- { name: b, role: metrics, token: ${secret} }`, /entry 2 has/],
    ]) {
      assert.throws(
        () => parseNamedTokens(text),
        ({ message }) => reason.test(message) && !message.includes('MARKER'),
        text,
      );
    }
    assert.deepEqual(parseNamedTokens('# nobody yet'), []);
  });
});
