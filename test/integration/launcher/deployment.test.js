import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { packageFile } from '../../../dist/common/assets.js';
import { canIsolate, runIsolatedTests } from '../../support/site/network.js';

/** Skips the test where the tool is not installed. */
function validate(test, tool, ...args) {
  const { error, status, stdout, stderr } = spawnSync(tool, args, { encoding: 'utf8' });
  if (error?.code === 'ENOENT') test.skip();
  assert.equal(status, 0, stdout + stderr);
  return stdout + stderr;
}

describe('the deployment files', () => {
  it('run as a group without containers, through a partition', async function () {
    if (!canIsolate()) this.skip();
    process.env.LOCKSTEP_ENGINE_HANG_TIMEOUT_MS = '8000';
    try {
      assert.equal(await runIsolatedTests('site'), 0);
    } finally {
      delete process.env.LOCKSTEP_ENGINE_HANG_TIMEOUT_MS;
    }
  });

  it('hold a configuration that Prometheus accepts', function () {
    validate(this, 'promtool', 'check', 'config', '--syntax-only', packageFile('compose/docker/prometheus.yaml'));
  });

  it('hold a unit that systemd accepts', function () {
    const said = validate(this, 'systemd-analyze', 'verify', packageFile('compose/systemd/lockstep-sidecar.service'));
    assert.doesNotMatch(said, /lockstep-sidecar/);
  });
});
