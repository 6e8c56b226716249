import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { readBackup } from '../../dist/coordinator/backup/read.js';
import { headerOf } from '../../dist/coordinator/backup/sections.js';
import { writeBackup } from '../../dist/coordinator/backup/write.js';
import { refOf } from '../../dist/replica/blobs/blobs.js';
import { Transcript } from './transcript.js';

/** The bytes of a backup that holds these pages of rows and these blobs. `header` overrides fields of its header. */
export function backupOf({ pages = [], blobs = [], header, key, confirm = async () => true }) {
  const refs = blobs.map(refOf);
  const unread = [...pages];
  const origin = { group: 'shop', member: 'r1', release: '0.2.0' };
  return buffer(
    writeBackup({
      header: { ...headerOf(new Transcript().state, origin, refs), ...header },
      key,
      snapshot: { nextPage: () => unread.shift() ?? [] },
      blobs: refs,
      load: async (ref) => blobs[refs.indexOf(ref)],
      confirm,
    }),
  );
}

/** Reads a backup from bytes, or from a stream of them. */
export async function unpack(source, keys) {
  const [rows, blobs] = [[], []];
  const contents = await readBackup(Buffer.isBuffer(source) ? Readable.from([source]) : source, 'FILE', {
    keys,
    rows: (page) => rows.push(...page),
    blob: async (ref, data) => blobs.push(data),
  });
  return { contents, rows, blobs };
}
