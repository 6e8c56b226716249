import { z } from 'zod';
import { LockstepError } from '../../common/errors.js';
import { logKeys } from '../sealing/log-keys.js';
import { unless, type Connection } from './connection.js';

/** The log of a first incarnation keeps format 1 while it is in clear. The first release must refuse any other, and does so by its format. */
export const LAYOUT_FORMAT = 2;
const DEFAULT_SEGMENT_SIZE = 10_000;
const DIGITS = 10;

const versioned = z.object({ format: z.int() });
const headSchema = versioned.extend({
  segmentSize: z.int().positive(),
  first: z.int().nonnegative(),
  incarnation: z.object({ id: z.string(), number: z.int() }).optional(),
  keys: logKeys.extend({ proof: z.string() }).optional(),
});

/** What the group's node holds. Records before `first` are removed, or about to be. */
export type Head = z.infer<typeof headSchema>;

export function groupPath(root: string, group: string): string {
  return `/${[...root.split('/').filter(Boolean), group].join('/')}`;
}

export function encodeHead(head: Head): Buffer {
  return Buffer.from(JSON.stringify(head));
}

export function decodeHead(data: Buffer, path: string): Head {
  let value: unknown;
  try {
    value = JSON.parse(data.toString());
  } catch {
    // Reported below, like any other foreign content.
  }
  const format = versioned.safeParse(value).data?.format ?? 0;
  if (format > LAYOUT_FORMAT) {
    const message = `The log at ${path} has format ${format}, and this Lockstep reads ${LAYOUT_FORMAT}. Upgrade it.`;
    throw new LockstepError('log-format', message);
  }
  const head = headSchema.safeParse(value).data;
  if (head) return head;
  throw new LockstepError('log-format', `The node ${path} is not a Lockstep log. Choose another root or group.`);
}

/** The number at the end of a segment's or a record's name. */
export function numberOf(name: string): number {
  return Number(name.slice(-DIGITS));
}

/**
 * Where a group's records lie. Segment n holds the positions from n × size, as sequential nodes; a node that drew a
 * number past the size is void. ZooKeeper's counter is per parent and ends at 2^31, which segments never near.
 */
export class Layout {
  constructor(
    readonly path: string,
    readonly segmentSize: number,
  ) {}

  segmentOf(position: number): number {
    return Math.floor(position / this.segmentSize);
  }

  segmentPath(segment: number): string {
    return `${this.path}/s${String(segment).padStart(DIGITS, '0')}`;
  }

  recordPrefix(segment: number): string {
    return `${this.segmentPath(segment)}/r`;
  }

  recordPath(position: number): string {
    return this.recordPrefix(this.segmentOf(position)) + String(position % this.segmentSize).padStart(DIGITS, '0');
  }

  /** In rising order. There is always at least one. */
  async segments(connection: Connection): Promise<number[]> {
    return (await connection.children(this.path)).map(numberOf).sort((a, b) => a - b);
  }

  /** The position that the next record will get, and how many nodes lie below the group's. */
  async measure(connection: Connection): Promise<{ end: number; nodeCount: number }> {
    const extent = { end: 0, nodeCount: 0 };
    for (const segment of await this.segments(connection)) {
      const stat = await connection.stat(this.segmentPath(segment));
      if (!stat) continue;
      // `cversion` counts each creation and each removal of a child.
      const created = (stat.cversion + stat.numChildren) / 2;
      extent.end = segment * this.segmentSize + Math.min(created, this.segmentSize);
      extent.nodeCount += 1 + stat.numChildren;
    }
    return extent;
  }
}

export async function readHead(connection: Connection, path: string, options: { watch?: boolean } = {}) {
  const { data, version } = await connection.read(path, options);
  return { head: decodeHead(data, path), version };
}

export function firstHead(segmentSize = DEFAULT_SEGMENT_SIZE): Head {
  return { format: 1, segmentSize, first: 0 };
}

/** Creates an empty log unless there is one. The nodes above it stay open, since other groups share them. */
export async function createLog(connection: Connection, path: string, head: Head) {
  const layout = new Layout(path, head.segmentSize);
  for (let end = path.indexOf('/', 1); end > 0; end = path.indexOf('/', end + 1)) {
    const parent = path.slice(0, end);
    if (await connection.stat(parent)) continue;
    await unless(connection.create(parent, Buffer.alloc(0), { shared: true }), 'node-exists');
  }
  const creation = connection.multi([
    { kind: 'create', path, data: encodeHead(head) },
    { kind: 'create', path: layout.segmentPath(layout.segmentOf(head.first)) },
  ]);
  await unless(creation, 'node-exists');
}
