import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LATEST_LEVEL } from '../../../dist/common/levels.js';
import { backupOf, unpack } from '../../support/backups.js';
import { runLockstep } from '../../support/lockstep.js';
import { scratchFolder } from '../../support/scratch.js';
import { startFoldedAdmin, TOKEN } from '../admin/folded-replica.js';

const pages = [[{ table: 'receipt', key: 'a', value: Buffer.from('paid') }]];

describe('a backup file', () => {
  it('carries rows and blobs that are larger than a frame', async () => {
    const large = [{ table: 'instance', key: '1', value: randomBytes(700_000) }];
    const blobs = [randomBytes(512 * 1024), randomBytes(300_000)];
    const read = await unpack(await backupOf({ pages: [large, ...pages], blobs }));
    assert.deepEqual([read.rows, read.blobs, read.contents.receipts], [[...large, ...pages[0]], blobs, 1]);
  });

  it('is refused as cut off wherever it ends early, and as damaged whichever later byte is wrong', async () => {
    const bytes = await backupOf({ pages, blobs: [Buffer.from('blob')] });
    for (let at = 0; at < bytes.length; at++) {
      await assert.rejects(unpack(bytes.subarray(0, at)), { code: 'backup-cut-off' });
      const code = at < 16 ? 'not-a-backup' : at === 16 ? 'newer-format' : 'backup-damaged';
      await assert.rejects(unpack(Buffer.from(bytes).fill(bytes[at] ^ 4, at, at + 1)), { code });
    }
  });

  it('is refused when its group had a later level', async () => {
    const bytes = await backupOf({ header: { level: LATEST_LEVEL + 1 } });
    await assert.rejects(unpack(bytes), { code: 'newer-format', message: /^FILE needs a newer Lockstep/ });
  });
});

describe('lockstep backup', () => {
  let admins, folder, out;
  const backup = () =>
    runLockstep(['backup', '--out', out, '--json', '--admin', admins.map(({ url }) => url).join()], {
      env: { LOCKSTEP_TOKEN: TOKEN },
    });
  const givingUp = () => backupOf({ pages, confirm: () => Promise.reject(new Error('r1 differs.')) });
  beforeEach(async () => {
    admins = [await startFoldedAdmin(), await startFoldedAdmin()];
    folder = scratchFolder('backup');
    writeFileSync((out = join(folder, 'shop.backup')), 'of last night', { mode: 0o644 });
  });
  afterEach(() => Promise.all(admins.map((admin) => admin.close())));

  it('begins again at the next replica when one fails halfway, and writes a file for its owner alone', async () => {
    const whole = await backupOf({ pages });
    admins[0].replica.backup = async () => [await givingUp()];
    admins[1].replica.backup = async () => [whole];
    const { code, stdout } = await backup();
    assert.deepEqual([code, JSON.parse(stdout).receipts], [0, 1]);
    assert.deepEqual(
      [readdirSync(folder), readFileSync(out), statSync(out).mode & 0o777],
      [['shop.backup'], whole, 0o600],
    );
    assert.match(
      (await runLockstep(['backup', 'verify', out])).stdout,
      /whole backup of the group shop[^]*^shop +v1 +active/m,
    );
  });

  it('leaves the last backup as it was when no replica finishes, and says why', async () => {
    admins[0].replica.backup = async () => [await givingUp()];
    admins[1].replica.backup = async function () {
      return (async function* () {
        yield (await backupOf({ pages })).subarray(0, 100);
        throw new Error('the connection breaks');
      })();
    };
    const { code, stderr } = await backup();
    assert.deepEqual([code, readdirSync(folder), readFileSync(out, 'utf8')], [1, ['shop.backup'], 'of last night']);
    assert.match(stderr, /its sidecar gave up: r1 differs/);
  });
});
