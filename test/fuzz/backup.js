import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { backupOf, unpack } from '../support/backups.js';
import { applyDamage, damage } from './mutations.js';

const REFUSALS = ['not-a-backup', 'newer-format', 'backup-cut-off', 'backup-damaged'];

const row = (index) => ({ table: 'receipt', key: `key ${index}`, value: Buffer.alloc(30, index), expiresAt: index });
const pages = [[row(1), row(2)], [row(3)]];
const blobs = [Buffer.from('one blob'), Buffer.from('another')];
const sample = await backupOf({ pages, blobs });

function* inChunks(bytes, size) {
  for (let offset = 0; offset < bytes.length; offset += size) yield bytes.subarray(offset, offset + size);
}

export const backupProperties = {
  'a backup that differs in any byte is refused by name': fc.asyncProperty(damage(), async (edits) => {
    const bytes = applyDamage(sample, edits);
    fc.pre(!bytes.equals(sample));
    await assert.rejects(unpack(bytes), ({ code }) => REFUSALS.includes(code));
  }),

  'a backup reads the same in chunks of any size': fc.asyncProperty(fc.integer({ min: 1, max: 300 }), async (size) => {
    const read = await unpack(Readable.from(inChunks(sample, size)));
    assert.deepEqual([read.rows, read.blobs, read.contents.bytes], [pages.flat(), blobs, sample.length]);
  }),
};
