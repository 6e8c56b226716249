/** The log as a restore or a recovery meets it, while no sidecar of its own is running. */
import { LockstepError } from '../../common/errors.js';
import { FIRST_POSITION_STEP } from '../incarnation.js';
import type { Incarnation } from '../model.js';
import { misfitOf, type Bookmark, type Misfit } from '../bookmark.js';
import type { Keyring } from '../sealing/keyring.js';
import { Connection, unless } from './connection.js';
import { createLog, groupPath, Layout, LAYOUT_FORMAT, readHead, type Head } from './layout.js';
import { LogSeal, sealedHead, type SealedPlace } from './log-seal.js';

interface Place {
  servers: string[];
  root: string;
  group: string;
  auth?: string;
  keys?: Keyring;
}

const PATIENCE_MS = 10_000;

/**
 * Why a state cannot go on with the log, if it cannot. The connection has synced since the state was read. Throws as
 * `LogSeal` does.
 */
export async function compareWithLog(
  connection: Connection,
  place: SealedPlace,
  bookmark: Bookmark,
): Promise<Misfit | undefined> {
  const { path } = place;
  const before = await unless(readHead(connection, path), 'no-node');
  if (!before) return misfitOf(bookmark, undefined);
  const position = bookmark.position - 1;
  const lastPath = new Layout(path, before.head.segmentSize).recordPath(position);
  const last = position >= 0 ? await unless(connection.read(lastPath), 'no-node') : undefined;
  // The log may have been cut meanwhile.
  const { head } = await readHead(connection, path);
  const seal = new LogSeal(head, place);
  const isKept = last !== undefined && position >= head.first;
  return misfitOf(bookmark, { ...head, recordBefore: isKept ? seal.open(position, last.data) : undefined });
}

/** Resolves with nothing when the group has no log. With a bookmark, it also says whether that state fits the log. */
export function findLog(place: Place, bookmark?: Bookmark): Promise<(Head & { misfit?: Misfit }) | undefined> {
  return withQuorum(place, async (connection, path) => {
    const head = (await unless(readHead(connection, path), 'no-node'))?.head;
    return head && { ...head, misfit: bookmark && (await compareWithLog(connection, { ...place, path }, bookmark)) };
  });
}

/** Creates the empty log of an incarnation, unless it is there. Throws `log-exists` when another is. */
export function createIncarnationLog(place: Place, { id, number, firstPosition }: Incarnation): Promise<void> {
  return withQuorum(place, async (connection, path) => {
    const incarnation = { id, number };
    const head = { format: LAYOUT_FORMAT, segmentSize: FIRST_POSITION_STEP, first: firstPosition, incarnation };
    await createLog(connection, path, place.keys ? sealedHead(head, place.group, place.keys.first) : head);
    if ((await readHead(connection, path)).head.incarnation?.id === id) return;
    const message = `ZooKeeper holds another log at ${path}. Stop every sidecar that uses it, and remove that node or choose another zookeeper.root.`;
    throw new LockstepError('log-exists', message);
  });
}

async function withQuorum<T>(place: Place, work: (connection: Connection, path: string) => Promise<T>): Promise<T> {
  const path = groupPath(place.root, place.group);
  let failure: unknown;
  for (const server of place.servers) {
    const connection = new Connection({
      server,
      auth: place.auth,
      sessionTimeoutMs: PATIENCE_MS,
      patienceMs: PATIENCE_MS,
    });
    try {
      await connection.open();
      await connection.sync();
      return await work(connection, path);
    } catch (error) {
      if (!(error instanceof LockstepError) || error.code !== 'zookeeper-unreachable') throw error;
      failure = error;
    } finally {
      connection.close();
    }
  }
  throw failure;
}
