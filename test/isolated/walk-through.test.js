// Run by test/integration/launcher/walk-through.test.js, inside namespaces of its own, where the default ports are free.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { packageFile } from '../../dist/common/assets.js';
import { blocksOf } from '../support/docs.js';
import { eventually } from '../support/eventually.js';
import { scratchFolder } from '../support/scratch.js';
import { isIsolated } from '../support/site/network.js';

describe("the examples' walk-through", () => {
  it('runs as it is written', async () => {
    assert.ok(isIsolated);
    execFileSync('ip', ['link', 'set', 'lo', 'up']);
    const script = blocksOf('examples/README.md', 'sh')[0].replaceAll('/tmp/', `${scratchFolder('walk')}/`);
    const env = { ...process.env, npm_config_offline: 'true', npm_config_ignore_scripts: 'true' };
    const shell = spawn('bash', ['-e', '-c', script], {
      cwd: packageFile('.'),
      env,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    let said = '';
    shell.stdout.setEncoding('utf8').on('data', (text) => (said += text));

    await eventually(() => shell.exitCode !== null, { timeoutMs: 200_000 });
    assert.equal(shell.exitCode, 0, said);
    await eventually(() => assert.match(said, /release \{"bookingId":"b2"/));
    assert.match(said, /<invoice>invoice \d+<\/invoice>/);
    assert.match(said, /Instance \d+ of \S*Booking .*: completed/);
  });
});
