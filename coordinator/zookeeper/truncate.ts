import { invariant } from '../../common/errors.js';
import { isRefusal, unless, type Connection } from './connection.js';
import { encodeHead, numberOf, readHead, type Layout } from './layout.js';

/** Appends queue behind a batch, so it is kept to about a millisecond of the server's time. */
const BATCH_SIZE = 200;

/** Safe to interrupt, and to run from several sidecars at once. The next run removes what this one left. */
export async function truncate(connection: Connection, layout: Layout, position: number): Promise<void> {
  const first = await moveFirst(connection, layout, position);
  const segments = await layout.segments(connection);
  for (const segment of segments.filter((each) => each * layout.segmentSize < first)) {
    const keepFrom = first - segment * layout.segmentSize;
    const isSpent = keepFrom >= layout.segmentSize;
    await removeRecords(connection, layout.segmentPath(segment), isSpent ? Infinity : keepFrom);
    // The newest segment stays even when spent: the next one is created under a check for it.
    if (!isSpent || segment === segments.at(-1)) return;
    try {
      await unless(connection.multi([{ kind: 'remove', path: layout.segmentPath(segment) }]), 'no-node');
    } catch (error) {
      // A stale writer has just left a void node. No later segment may go before this one.
      if (isRefusal(error, 'not-empty')) return;
      throw error;
    }
  }
}

/** Moved before any node goes, so that a reader who misses a node can tell "removed" from "not yet". */
async function moveFirst(connection: Connection, layout: Layout, position: number): Promise<number> {
  await connection.sync();
  for (;;) {
    const isWritten = position > 0 && (await connection.stat(layout.recordPath(position - 1)));
    const { head, version } = await readHead(connection, layout.path);
    if (head.first >= position) return head.first;
    invariant(isWritten, 'the log is not truncated past its end');
    await unless(connection.write(layout.path, encodeHead({ ...head, first: position }), version), 'bad-version');
  }
}

async function removeRecords(connection: Connection, segmentPath: string, keepFrom: number): Promise<void> {
  const names = (await unless(connection.children(segmentPath), 'no-node')) ?? [];
  const paths = names.filter((name) => numberOf(name) < keepFrom).map((name) => `${segmentPath}/${name}`);
  try {
    for (let start = 0; start < paths.length; start += BATCH_SIZE) {
      await connection.multi(paths.slice(start, start + BATCH_SIZE).map((path) => ({ kind: 'remove', path })));
    }
  } catch (error) {
    if (!isRefusal(error, 'no-node')) throw error;
    // Another sidecar removed some of them, so each new listing is shorter.
    await removeRecords(connection, segmentPath, keepFrom);
  }
}
