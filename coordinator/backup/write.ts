import { messageOf } from '../../common/errors.js';
import type { BlobRef } from '../messages.js';
import type { StoreSnapshot } from '../ports.js';
import type { GroupKey } from '../sealing/group-key.js';
import { FrameWriter } from './frames.js';
import { sectionCodecs, type BackupHeader } from './sections.js';

/** Small, since the store is read on the thread that serves requests. */
const PAGE_BYTES = 64 * 1024;

export interface BackupSource {
  header: BackupHeader;
  key?: GroupKey;
  snapshot: Pick<StoreSnapshot, 'nextPage'>;
  blobs: BlobRef[];
  load(ref: BlobRef): Promise<Buffer>;
  /** Called last. Resolves with whether a majority is known to have had this state, and rejects if it differs. */
  confirm(): Promise<boolean>;
}

/** The bytes of a backup file. Once they have begun, a failure can reach the reader only as a section of its own. */
export async function* writeBackup(source: BackupSource): AsyncGenerator<Buffer> {
  const frames = new FrameWriter(source.key);
  yield frames.begin();
  try {
    yield* frames.section('header', sectionCodecs.header.encode(source.header));
    for (let page; (page = source.snapshot.nextPage(PAGE_BYTES)).length > 0;) {
      yield* frames.section('rows', sectionCodecs.rows.encode(page));
    }
    for (const ref of source.blobs) {
      const data = await source.load(ref);
      yield* frames.section('blobName', sectionCodecs.blobName.encode(ref));
      yield* frames.section('blob', data);
    }
    yield* frames.section('end', sectionCodecs.end.encode({ confirmed: await source.confirm() }));
  } catch (error) {
    yield* frames.section('failure', Buffer.from(messageOf(error)));
  }
}
