import assert from 'node:assert/strict';
import { join } from 'node:path';
import { runLockstep } from '../../support/lockstep.js';
import { call } from '../../support/processes/activities.js';
import { writeFolder, writeUnit } from '../../support/processes/unit.js';

describe('the flags for what lies outside a unit', () => {
  let conf, check;
  before(() => {
    const unit = writeUnit({ body: call('echo', "'x'") });
    conf = writeFolder('conf', { 'a.endpoint': '# Production\naddress=http://${system.host}/${env.SHOP}' });
    check = (...flags) => runLockstep(['check', unit, ...flags], { env: { SHOP: 'north' } });
  });

  it('take a variable from the shell only when it is named', async () => {
    const flags = ['--endpoint-file', conf, '--system-property', 'host=127.0.0.1:2'];
    const [refused, accepted] = await Promise.all([check(...flags), check(...flags, '--env', 'SHOP', '--strict')]);
    assert.equal(refused.code, 1);
    assert.ok(
      refused.stdout.includes(`\n${join(conf, 'a.endpoint')}:2: unsafe: address has no value for \${env.SHOP}`),
    );
    assert.equal(accepted.code, 0);
  });

  it('are a wrong call when they give nothing, and repeat no value', async () => {
    const calls = [
      [['--endpoint-file', join(conf, 'gone')], /gone, which does not exist/],
      [['--env', 'LOCKSTEP_NOT_SET'], /LOCKSTEP_NOT_SET, which is not set/],
      [['--system-property', 's3cret'], /^lockstep: --system-property needs NAME=VALUE\.$/m],
    ];
    for (const [flags, message] of calls) {
      const { code, stderr } = await check(...flags);
      assert.equal(code, 2);
      assert.match(stderr, message);
      assert.doesNotMatch(stderr, /s3cret/);
    }
  });
});
