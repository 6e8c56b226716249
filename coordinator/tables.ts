import { z } from 'zod';
import { codec, type Codec } from './codec.js';
import { blobRef, body, httpRequest, input } from './messages.js';
import * as model from './model.js';
import type { Row, Store } from './ports.js';

const PAGE_ROWS = 500;

export interface StoredValue<T> {
  value: T;
  expiresAt?: number;
}

/** What a checkpoint commits. No key is in both lists. */
export interface Writes {
  put: Row[];
  remove: { table: string; key: string }[];
  /** What those of the rows hold that were made by `create`. */
  created: Map<Row, StoredValue<unknown>>;
}

/** Disks delete expired rows at different moments. A row carries its own expiry, so that it reads the same on all. */
function rowCodec<T>(table: string, schema: z.ZodType<T>): Codec<StoredValue<T>> {
  return codec(`stored ${table} row`, z.object({ value: schema, expiresAt: z.number().optional() }));
}

/** Numbers as keys that sort. */
export function numberKey(number: number): string {
  return String(number).padStart(16, '0');
}

export interface ScanOptions {
  prefix?: string;
  after?: string;
  reverse?: boolean;
  limit: number;
}

/** A table of the store, seen through the writes that the next checkpoint will commit. */
export class Table<T> {
  readonly name: string;
  readonly #store: Store;
  readonly #logTime: () => number;
  readonly #codec;
  readonly #pending = new Map<string, (StoredValue<T> & { isCreated?: boolean }) | 'removed'>();
  /** Pending keys that the store has never held, whose removal it need not hear of. */
  readonly #unwritten = new Set<string>();

  constructor(name: string, schema: z.ZodType<T>, store: Store, logTime: () => number) {
    this.name = name;
    this.#store = store;
    this.#logTime = logTime;
    this.#codec = rowCodec(name, schema);
  }

  get pendingRows(): number {
    return this.#pending.size;
  }

  get(key: string): T | undefined {
    const pending = this.#pending.get(key);
    if (pending === 'removed') return undefined;
    if (pending) return this.#hasExpired(pending.expiresAt) ? undefined : pending.value;
    const stored = this.#store.get(this.name, key);
    return stored && this.#read(stored);
  }

  put(key: string, value: T, expiresAt?: number): void {
    this.#pending.set(key, { value, expiresAt });
  }

  /**
   * Like `put`, for a key that holds nothing and a value that never changes and has no field beyond its schema. The
   * digest then neither looks for an older row nor decodes the new one.
   */
  create(key: string, value: T, expiresAt?: number): void {
    this.willCreate(key);
    this.#pending.set(key, { value, expiresAt, isCreated: this.#unwritten.has(key) });
  }

  /** Says that the row about to be put is new. */
  willCreate(key: string): void {
    if (!this.#pending.has(key)) this.#unwritten.add(key);
  }

  remove(key: string): void {
    if (this.#unwritten.delete(key)) this.#pending.delete(key);
    else this.#pending.set(key, 'removed');
  }

  scan(options: ScanOptions): { key: string; value: T }[] {
    const { prefix = '', after, reverse = false, limit } = options;
    const placeOf = (key: string) => this.#store.placeOf?.(this.name, key) ?? key;
    const follows = (key: string, other: string) =>
      reverse ? placeOf(key) < placeOf(other) : placeOf(key) > placeOf(other);
    const found: { key: string; value: T }[] = [];
    for (const row of this.#stored(options)) {
      const value = this.#pending.has(row.key) ? undefined : this.#read(row.value);
      if (value !== undefined && found.push({ key: row.key, value }) >= limit) break;
    }
    for (const key of this.#pending.keys()) {
      const value = key.startsWith(prefix) && (after === undefined || follows(key, after)) ? this.get(key) : undefined;
      if (value !== undefined) found.push({ key, value });
    }
    const placed = found.map((row) => ({ row, place: placeOf(row.key) }));
    placed.sort((a, b) => (a.place > b.place === reverse ? -1 : 1));
    return placed.slice(0, limit).map(({ row }) => row);
  }

  /** Every committed row. */
  *load(pageRows = PAGE_ROWS): Generator<{ key: string; value: T }> {
    for (const row of this.#stored({ limit: pageRows })) {
      const value = this.#read(row.value);
      if (value !== undefined) yield { key: row.key, value };
    }
  }

  collect(level: number, { put, remove, created }: Writes): void {
    for (const [key, pending] of this.#pending) {
      if (pending === 'removed') remove.push({ table: this.name, key });
      else {
        const { expiresAt } = pending;
        const content = { value: pending.value, expiresAt };
        const row = { table: this.name, key, value: this.#codec.encode(content, level), expiresAt };
        put.push(row);
        if (pending.isCreated) created.set(row, content);
      }
    }
  }

  /** Expired or not. */
  decode(stored: Buffer): StoredValue<T> {
    return this.#codec.decode(stored);
  }

  committed(): void {
    this.#pending.clear();
    this.#unwritten.clear();
  }

  *#stored(options: ScanOptions): Generator<Row> {
    const limit = Math.min(options.limit, PAGE_ROWS);
    for (let after = options.after; ;) {
      const page = this.#store.scan(this.name, { ...options, after, limit });
      yield* page;
      if (page.length < limit) return;
      after = page.at(-1)?.key;
    }
  }

  #read(stored: Buffer): T | undefined {
    const { value, expiresAt } = this.decode(stored);
    return this.#hasExpired(expiresAt) ? undefined : value;
  }

  #hasExpired(expiresAt: number | undefined): boolean {
    return expiresAt !== undefined && expiresAt <= this.#logTime();
  }
}

export function openTables(store: Store, logTime: () => number) {
  const table = <T>(name: string, schema: z.ZodType<T>) => new Table(name, schema, store, logTime);
  return {
    // Held in memory too:
    group: table('group', model.group),
    versions: table('version', model.unitVersion),
    requests: table('request', model.openRequest),
    /** A terminated one stays on disk only, until it expires. */
    sequences: table('sequence', model.inboundSequence),
    // An open instance is either one whole row, or a head and the rows after that:
    wholeInstances: table('instance', model.wholeInstance),
    heads: table('head', model.instanceHead),
    inputs: table('input', input),
    inbox: table('inbox', model.inboxItem),
    openCalls: table('openCall', model.orderedCall),
    callRequests: table('callRequest', httpRequest),
    savedStates: table('savedState', body),
    /** The blobs that the rows of inputs, inboxes, calls' requests and saved states name. */
    heldBlobs: table('heldBlob', blobRef),
    trail: table('trail', model.trailEntry),
    /** Where in the trail an output or a done call is, by its name. */
    places: table('place', z.number()),
    /** Where in the trail a request id or a correlation value is. Keyed by its digest and the instance number. */
    mentions: table('mention', z.number()),
    remains: table('remains', model.remains),
    // On disk only, while calls wait in them:
    outboxes: table('lane', model.outbox),
    tickets: table('ticket', z.object({ instance: z.number(), call: z.string() })),
    // On disk only, until a snapshot of the service covers them:
    history: table('history', model.historyRow),
    historyBlobs: table('historyBlob', blobRef),
    // On disk only, until they expire:
    receipts: table('receipt', model.receipt),
    traces: table('trace', model.trace),
    /** Keyed by the first number of the block. */
    closedBlocks: table('closedBlock', model.closedBlock),
    /** Keyed by correlation value and instance number. */
    correlations: table('correlation', z.number()),
    /** The sizes of the blobs that receipts name. */
    keptBlobs: table('keptBlob', z.number()),
    /** For a kept blob that several receipts name: how many more than one. */
    blobSharers: table('blobSharer', z.number()),
    /** Keyed by the digests of purged requests' ids. */
    purged: table('purged', z.literal(true)),
    /** Keyed by reliable sequence and message number. */
    replyNumbers: table('replyNumber', z.number()),
    /** Keyed by the message ids of the inner calls of restored instances. */
    restoredCalls: table('restoredCall', z.literal(true)),
    events: table('event', model.groupEvent),
    lostVotes: table('lostVote', model.lostVote),
    applied: table('applied', model.applied),
  };
}
export type Tables = ReturnType<typeof openTables>;
