import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { digestOf } from '../../../dist/common/digest.js';
import { backupOf, unpack } from '../../support/backups.js';
import { keyringOf, newKey, sightingsOf } from '../../support/keys.js';
import { runLockstep } from '../../support/lockstep.js';
import { scratchFolder } from '../../support/scratch.js';

const [key, other] = [newKey(), newKey()];
const rows = [{ table: 'receipt', key: 'order-7', value: Buffer.from('small-payload') }];
const blob = Buffer.alloc(600_000, 'large-payload ');
const PREAMBLE_BYTES = 17;

/** Rewrites a file's frames, and gives it right checksums again. */
function rebuilt(file, change) {
  const frames = [];
  for (let start = PREAMBLE_BYTES, end; start < file.length; start = end + 32)
    frames.push(Buffer.from(file.subarray(start, (end = start + 9 + file.readUInt32BE(start + 1)))));
  change(frames);
  const hash = createHash('sha256').update(file.subarray(0, PREAMBLE_BYTES));
  const body = frames.flatMap((frame) => [frame, hash.update(frame).copy().digest()]);
  return Buffer.concat([file.subarray(0, PREAMBLE_BYTES), ...body]);
}

describe('an encrypted backup', () => {
  let file;
  before(async () => (file = await backupOf({ pages: [rows, rows], blobs: [blob], key })));

  it('holds no row or blob in clear, and opens with its key among others', async () => {
    assert.deepEqual(sightingsOf(['order-7', 'small-payload', 'large-payload', digestOf(blob)], [['file', file]]), []);
    const read = await unpack(file, keyringOf(other, key));
    assert.deepEqual([read.contents.key, read.rows, read.blobs], [key.id, [...rows, ...rows], [blob]]);
  });

  it('names the key that it needs', async () => {
    await assert.rejects(unpack(file), { code: 'missing-key', message: new RegExp(key.id) });
    await assert.rejects(unpack(file, keyringOf(other)), { code: 'wrong-key' });
  });

  it('can be saved and checked for damage by a job that has no key', async () => {
    const { contents, rows: read } = await unpack(file, 'unopened');
    assert.deepEqual([contents.key, contents.blobsRead, contents.confirmed, read], [key.id, 1, true, []]);
    await assert.rejects(unpack(file.subarray(0, -1), 'unopened'), { code: 'backup-cut-off' });
  });

  for (const [what, change] of Object.entries({
    'another header': ([header]) => header.write('shoe', header.indexOf('shop')),
    'a page less': (frames) => frames.splice(2, 1),
    'pages in another order': (frames) => frames.splice(2, 2, frames[3], frames[2]),
    'another end': (frames) => (frames.at(-2)[frames.at(-2).length - 1] ^= 1),
  })) {
    it(`is refused with ${what}, though its checksums are right`, async () => {
      assert.ok(rebuilt(file, () => {}).equals(file));
      await assert.rejects(unpack(rebuilt(file, change), keyringOf(key)), /altered after it was encrypted/);
    });
  }

  it('is verified by the command, with a key file', async () => {
    const [path, keyFile] = ['shop.backup', 'key'].map((name) => join(scratchFolder(), name));
    writeFileSync(path, file);
    writeFileSync(keyFile, (await runLockstep(['keys', 'new'])).stdout + key.text);
    const { stdout } = await runLockstep(['backup', 'verify', path, '--group-key-file', keyFile]);
    assert.match(stdout, new RegExp(`encrypted with the group key ${key.id}[^]*Receipts of answered requests: 2`));
    const refused = await runLockstep(['backup', 'verify', path, '--json']);
    assert.deepEqual([refused.code, JSON.parse(refused.stdout).error.code], [1, 'missing-key']);
  });
});
