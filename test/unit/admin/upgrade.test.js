import assert from 'node:assert/strict';
import { runLockstep } from '../../support/lockstep.js';
import { Transcript } from '../../support/transcript.js';
import { startFoldedAdmin, TOKEN } from './folded-replica.js';

describe('lockstep upgrade', () => {
  let admin;
  const lockstep = (...args) => runLockstep([...args, '--admin', admin.url], { env: { LOCKSTEP_TOKEN: TOKEN } });
  beforeEach(async () => (admin = await startFoldedAdmin({ log: new Transcript({}, { level: 1 }) })));
  afterEach(() => admin.close());

  it('raises the level once, and not in a dry run', async () => {
    const upgrade = async (...args) => {
      const { level, applied } = JSON.parse((await lockstep('upgrade', '--json', ...args)).stdout);
      return [level, applied, (await admin.client.call('status', {})).level];
    };
    assert.deepEqual(await upgrade('--dry-run'), [2, false, 1]);
    assert.deepEqual(await upgrade(), [2, true, 2]);
    assert.deepEqual(await upgrade(), [2, false, 2]);
    assert.match(await admin.client.call('metrics', {}), /^lockstep_level 2$/m);
  });

  it('is needed for a setting of level 2, which is refused by name until then', async () => {
    const set = () => lockstep('settings', 'set', 'partners.Payment.proxy=false');
    const { code, stderr } = await set();
    assert.equal(code, 1);
    assert.match(stderr, /the setting partners\.Payment\.proxy needs level 2, and the group is at level 1/);
    await lockstep('upgrade');
    assert.equal((await set()).code, 0);
  });
});
