import { Connection, unless } from './connection.js';
import { groupPath, Layout, readHead } from './layout.js';
import type { LogOptions } from './log.js';

export interface LogExtent {
  /** The oldest position that is kept. */
  first: number;
  /** The position that the next record will get. */
  end: number;
  /** Every ZooKeeper node of the group. */
  nodeCount: number;
}

/** Asks one server about a group's log, and changes nothing. Resolves with nothing when there is no log yet. */
export async function inspectLog(
  server: string,
  options: Pick<LogOptions, 'root' | 'group' | 'auth'>,
  timeoutMs = 5000,
): Promise<LogExtent | undefined> {
  const connection = new Connection({ server, auth: options.auth, sessionTimeoutMs: timeoutMs, patienceMs: timeoutMs });
  try {
    await connection.open();
    const path = groupPath(options.root, options.group);
    const head = (await unless(readHead(connection, path), 'no-node'))?.head;
    if (!head) return undefined;
    const { end, nodeCount } = await new Layout(path, head.segmentSize).measure(connection);
    return { first: head.first, end: Math.max(head.first, end), nodeCount: 1 + nodeCount };
  } finally {
    connection.close();
  }
}
