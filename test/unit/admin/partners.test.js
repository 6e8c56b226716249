import assert from 'node:assert/strict';
import { runLockstep } from '../../support/lockstep.js';
import { assertRepeatable, Transcript } from '../../support/transcript.js';
import { startFoldedAdmin, TOKEN } from './folded-replica.js';

describe('the admin API for partners', () => {
  let admin;
  const lockstep = (...args) => runLockstep([...args, '--admin', admin.url], { env: { LOCKSTEP_TOKEN: TOKEN } });
  const call = (route, input = {}) => admin.client.call(route, input);
  const paused = async () => (await call('status')).pausedPartners;
  afterEach(() => admin.close());

  it('pauses one, and shows that', async () => {
    admin = await startFoldedAdmin();
    assert.equal((await lockstep('partners', 'pause', 'unsafe')).code, 0);
    admin.log.order('a', [['unsafe']]).agree('a');
    assert.match((await lockstep('partners')).stdout, /^unsafe +paused +1 +0\/32 +\d+ h +0 +shop$/m);
    assert.match((await lockstep('status')).stdout, /^Paused partners .*: unsafe$/m);
    assert.match(await call('metrics'), /^lockstep_partners_paused 1$[^]*^lockstep_calls_paused 1$/m);
    assert.equal((await lockstep('partners', 'resume')).code, 2);
    assert.equal(JSON.parse((await lockstep('partners', 'resume', '--all', '--json')).stdout).applied, true);
    assert.deepEqual(await paused(), []);
  });

  it('shows a partner that is down, with its queue and oldest call, until its settings change', async () => {
    const { log } = (admin = await startFoldedAdmin());
    log.now = Date.now() - 3 * 3_600_000;
    log.order('a', [['unsafe'], ['unsafe']]).agree('a');
    const result = { kind: 'neverReached', reason: 'connection refused', trouble: 'unreachable' };
    for (let number = 1; number <= 5; number += 1)
      log.attempt('a', '0.0').write({ kind: 'result', ...log.addressOf('a', '0.0'), number, result });
    log
      .wait(3_600_000)
      .order('b', [['unsafe']])
      .agree('b')
      .attempt('b', '0.0')
      .restart();
    const { stdout } = await lockstep('status');
    assert.match(stdout, /^unsafe +down +2 +1\/32 +3 h +0 +shop$/m);
    assert.match(
      stdout,
      /^unsafe at http:\/\/unsafe.test has been down since .*, for 5 attempts: connection refused$/m,
    );
    const metrics = await call('metrics');
    assert.match(metrics, /^lockstep_partner_state{partner="unsafe",state="down"} 1$/m);
    assert.match(metrics, /^lockstep_partner_calls_waiting{partner="unsafe"} 2$/m);
    assert.match(metrics, /^lockstep_partner_oldest_call_age_seconds{partner="unsafe"} 1[01]\d{3}\b/m);
    const { revision, settings } = await call('settings');
    await call('setSettings', { revision, settings: { ...settings, partners: { unsafe: { timeoutMs: 1 } } } });
    assert.equal((await call('partners')).partners.find(({ name }) => name === 'unsafe').state, 'active');
    assertRepeatable(log);
  });

  it('grants no attempt that was asked for before the pause was read', async () => {
    const { log } = (admin = await startFoldedAdmin());
    log.order('a', [['unsafe']]).agree('a');
    await call('pauseAllPartners');
    assert.deepEqual(log.restart().attempt('a', '0.0').call('a', '0.0').attempts, []);
    await call('resumePartner', { partner: 'unsafe' });
    assert.equal(log.attempt('a', '0.0').call('a', '0.0').state, 'sending');
    assert.deepEqual(await paused(), ['ReplyTo', 'idempotent', 'verifiable']);
  });

  it('covers partners that come later, when all are paused', async () => {
    admin = await startFoldedAdmin();
    await call('pauseAllPartners');
    const { revision, settings } = await call('settings');
    await call('setSettings', { revision, settings: { ...settings, partners: { later: {} } } });
    assert.ok((await paused()).includes('later'));
    assertRepeatable(admin.log);
  });

  it('changes nothing in a dry run, or for a name that is unknown or not paused', async () => {
    admin = await startFoldedAdmin();
    assert.equal((await call('pausePartner', { partner: 'unsafe', dryRun: true })).applied, false);
    assert.equal((await call('resumePartner', { partner: 'unsafe' })).applied, false);
    await assert.rejects(call('pausePartner', { partner: 'Unsafe' }), /a partner Unsafe\. The group knows .*unsafe/);
    assert.deepEqual(await paused(), []);
  });

  it('needs level 2, which resuming does not', async () => {
    admin = await startFoldedAdmin({ log: new Transcript({}, { level: 1 }) });
    await assert.rejects(call('pauseAllPartners'), /pausing a partner needs level 2/);
    assert.deepEqual(await call('resumeAllPartners'), { applied: false, summary: 'No partner is paused' });
  });
});
