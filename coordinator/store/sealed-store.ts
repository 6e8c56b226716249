import type { Journal, Row, Store, StoreRestore, StoreSnapshot } from '../ports.js';
import { keyIdOf } from '../sealing/group-key.js';
import { HIDDEN_PARTS } from '../sealing/row-names.js';
import type { BlobCoding } from './blobs.js';
import { damaged } from './disk.js';
import type { KeyFile } from './key-file.js';

const RESEAL_ROWS = 100;
const KEY_LENGTH_BYTES = 4;
const JOURNAL_CONTEXT = 'journal';

/** What a sealed store needs of the one beneath it, which holds bytes and knows no key. */
export interface RewritableStore extends Store {
  /**
   * Offers `limit` rows from a place on, and gives them the values that `change` returns. Returns the next place, or
   * nothing at the end. The first place is 0, and a snapshot's installation begins the places anew.
   */
  rewriteRows(from: number, limit: number, change: (row: Row) => Buffer | undefined): number | undefined;
  blobDigests(): Promise<string[]>;
  /** Writes a blob's file again, if it is still there. */
  rewriteBlob(digest: string): Promise<void>;
}

export function sealedBlobs(keyFile: KeyFile): BlobCoding {
  return {
    nameOf: (digest) => keyFile.names.ofBlob(digest),
    digestOf: (name) => keyFile.names.digestOf(name),
    encode: (digest, data) => keyFile.key.sealLarge(data, `blob ${digest}`),
    decode: async (digest, stored) => keyFile.keyOf(stored)?.openLarge(stored, `blob ${digest}`),
  };
}

/**
 * Seals what goes into a store, and opens what comes out. Its users see rows as they are without a key, so digests,
 * snapshots and backups are the same whichever key wrote a row.
 */
export class SealedStore implements Store {
  readonly keyFile: KeyFile;
  readonly journal: Journal;
  readonly #inner: RewritableStore;
  readonly #directory: string;
  /** How far the change to one key has come. */
  #resealing?: { key: string; place: number | undefined; blobs?: string[] };
  #restore?: StoreRestore;

  constructor(inner: RewritableStore, keyFile: KeyFile, directory: string) {
    this.#inner = inner;
    this.keyFile = keyFile;
    this.#directory = directory;
    this.journal = sealedJournal(inner.journal, keyFile);
  }

  position(): number {
    return this.#inner.position();
  }

  placeOf(table: string, key: string): string {
    return this.keyFile.names.ofRow(table, key);
  }

  get(table: string, key: string): Buffer | undefined {
    const name = this.placeOf(table, key);
    const value = this.#inner.get(table, name);
    return value && this.#open({ table, key: name, value }).value;
  }

  scan(table: string, { prefix = '', after, ...options }: Parameters<Store['scan']>[1]): Row[] {
    const range = { prefix: this.keyFile.names.ofPrefix(table, prefix), after: after && this.placeOf(table, after) };
    return this.#inner.scan(table, { ...options, ...range }).map((row) => this.#open(row));
  }

  commit(position: number, put: Row[], remove: { table: string; key: string }[]): void {
    this.#inner.commit(
      position,
      put.map((row) => this.#seal(row)),
      remove.map(({ table, key }) => ({ table, key: this.placeOf(table, key) })),
    );
  }

  expire(time: number, limit: number): number {
    return this.#inner.expire(time, limit);
  }

  nextExpiry(from: number): number | undefined {
    return this.#inner.nextExpiry(from);
  }

  reclaim(now: number): void {
    this.#inner.reclaim(now);
  }

  snapshot(): StoreSnapshot {
    const snapshot = this.#inner.snapshot();
    // It may outlast a change of key, and still holds the rows as they were.
    const keys = this.keyFile.frozen();
    return {
      position: snapshot.position,
      nextPage: (maxBytes) => snapshot.nextPage(maxBytes).map((row) => this.#open(row, keys)),
      close: () => snapshot.close(),
    };
  }

  restore(): StoreRestore {
    const restore = (this.#restore = this.#inner.restore());
    const ended = () => {
      if (this.#restore === restore) this.#restore = this.#resealing = undefined;
    };
    return {
      add: (rows) => restore.add(rows.map((row) => this.#seal(row))),
      finish: (position) => (restore.finish(position), ended()),
      abort: () => (restore.abort(), ended()),
    };
  }

  hasBlob(digest: string): boolean {
    return this.#inner.hasBlob(digest);
  }

  putBlob(digest: string, data: Buffer): Promise<void> {
    return this.#inner.putBlob(digest, data);
  }

  getBlob(digest: string): Promise<Buffer | undefined> {
    return this.#inner.getBlob(digest);
  }

  sweepBlobs(writtenBefore: number, isNeeded: (digest: string) => boolean): Promise<void> {
    return this.#inner.sweepBlobs(writtenBefore, isNeeded);
  }

  hasRoom(): boolean {
    return this.#inner.hasRoom();
  }

  close(): void {
    this.#inner.close();
  }

  /**
   * Does a little of the work of moving everything to the present key. The caller repeats it, one call at a time, until
   * the key file names no earlier key. After a restart it begins again. Throws `disk-full`.
   */
  async reseal(): Promise<void> {
    const { key, earlier } = this.keyFile;
    // Rows that are being collected aside may have an earlier key too.
    if (earlier.length === 0 || this.#restore) return;
    if (this.#resealing?.key !== key.id) this.#resealing = { key: key.id, place: 0 };
    const resealing = this.#resealing;
    const isOld = (sealed: Buffer) => keyIdOf(sealed) !== key.id;
    if (resealing.place !== undefined) {
      resealing.place = this.#inner.rewriteRows(resealing.place, RESEAL_ROWS, (row) =>
        isOld(row.value) ? this.#seal(this.#open(row)).value : undefined,
      );
    } else if (!resealing.blobs) {
      resealing.blobs = await this.#inner.blobDigests();
    } else if (resealing.blobs.length > 0) {
      await this.#inner.rewriteBlob(resealing.blobs.at(-1) ?? '');
      resealing.blobs.pop();
    } else if (!this.#inner.journal.read(this.position()).records.some(isOld)) {
      this.keyFile.forgetEarlier();
      this.#resealing = undefined;
    }
  }

  /** A hidden key travels inside the value. The context keeps a value from being moved to another row. */
  #seal(row: Row): Row {
    const name = this.placeOf(row.table, row.key);
    const clear = HIDDEN_PARTS[row.table] ? withKey(row) : row.value;
    return { ...row, key: name, value: this.keyFile.key.seal(clear, `row ${row.table}/${name}`) };
  }

  #open(row: Row, keys: Pick<KeyFile, 'keyOf'> = this.keyFile): Row {
    const clear = keys.keyOf(row.value)?.open(row.value, `row ${row.table}/${row.key}`);
    if (!clear) throw damaged(this.#directory, `a ${row.table} row was not written there with the group key`);
    if (!HIDDEN_PARTS[row.table]) return { ...row, value: clear };
    const keyEnd = KEY_LENGTH_BYTES + clear.readUInt32BE();
    return { ...row, key: clear.toString('utf8', KEY_LENGTH_BYTES, keyEnd), value: clear.subarray(keyEnd) };
  }
}

function withKey({ key, value }: Row): Buffer {
  const keyBytes = Buffer.byteLength(key);
  const both = Buffer.allocUnsafe(KEY_LENGTH_BYTES + keyBytes + value.length);
  both.writeUInt32BE(keyBytes);
  both.write(key, KEY_LENGTH_BYTES);
  value.copy(both, KEY_LENGTH_BYTES + keyBytes);
  return both;
}

function sealedJournal(journal: Journal, keyFile: KeyFile): Journal {
  return {
    add: (position, record) => journal.add(position, keyFile.key.seal(record, `${JOURNAL_CONTEXT} ${position}`)),
    vouch: () => journal.vouch(),
    read(from) {
      const stored = journal.read(from);
      const records: Buffer[] = [];
      for (const sealed of stored.records) {
        const record = keyFile.keyOf(sealed)?.open(sealed, `${JOURNAL_CONTEXT} ${from + records.length}`);
        if (!record) return { records, isWhole: false };
        records.push(record);
      }
      return { records, isWhole: stored.isWhole };
    },
  };
}
