import { mkdirSync } from 'node:fs';
import type { Database, Statement } from 'better-sqlite3';
import type { Lock } from '../../common/lock.js';
import type { Row, Store, StoreRestore, StoreSnapshot } from '../ports.js';
import type { Keyring } from '../sealing/keyring.js';
import { Blobs, type BlobCoding } from './blobs.js';
import {
  COLUMNS,
  lockDirectory,
  openDatabase,
  readPosition,
  toColumns,
  toRow,
  writePosition,
  type Columns,
} from './database.js';
import { Disk } from './disk.js';
import { FileJournal } from './journal.js';
import { keyFileFor } from './key-file.js';
import { Reclaimer, type Write } from './reclaim.js';
import { adoptSealedCopy } from './sealed-copy.js';
import { sealedBlobs, SealedStore, type RewritableStore } from './sealed-store.js';
import { Restore, Snapshot } from './transfer.js';

/** What the journal holds may not have been measured yet, and is still to go to SQLite's write-ahead log and file. */
const COPIES_OF_A_RECORD = 3;
const REWRITE_BYTES = 512 * 1024;

export interface StoreOptions {
  /** New work is refused once less than this is free. By default 5% of the disk, and at most 256 MB. */
  reserveBytes?: number;
  /** A cap on the database, in pages of 4 KB. Reaching it counts as a full disk. */
  maxPages?: number;
  /** They open a sealed store, and the first seals a new one. A store that holds anything in clear stays in clear. */
  keys?: Keyring;
}

/** Throws `store-in-use`, `store-format`, `store-damaged`, `missing-key`, `wrong-key` or `disk-full`. */
export function openStore(dataDir: string, options: StoreOptions = {}): SealedStore | RewritableStore {
  const disk = new Disk(dataDir, options.reserveBytes);
  return disk.guard(() => {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    const lock = lockDirectory(dataDir);
    let database;
    try {
      adoptSealedCopy(dataDir);
      database = openDatabase(disk);
      if (options.maxPages) database.pragma(`max_page_count = ${options.maxPages}`);
      const keyFile = keyFileFor(database, disk, options.keys);
      const store = new SqliteStore(database, lock, disk, keyFile && sealedBlobs(keyFile));
      return keyFile ? new SealedStore(store, keyFile, dataDir) : store;
    } catch (error) {
      database?.close();
      lock.release();
      throw error;
    }
  });
}

class SqliteStore implements RewritableStore {
  readonly journal: FileJournal;
  readonly #database: Database;
  readonly #lock: Lock;
  readonly #disk: Disk;
  readonly #blobs: Blobs;
  readonly #reclaimer: Reclaimer;
  readonly #statements = new Map<string, Statement>();
  readonly #snapshots = new Set<Snapshot>();
  #lastRestore?: Restore;
  #committed: number;
  #lastCommitBytes = 0;

  constructor(database: Database, lock: Lock, disk: Disk, blobCoding?: BlobCoding) {
    this.#database = database;
    this.#lock = lock;
    this.#disk = disk;
    this.#blobs = new Blobs(disk, blobCoding);
    this.#reclaimer = new Reclaimer(database, disk);
    this.#committed = readPosition(database, disk.directory);
    this.journal = new FileJournal(disk.directory);
  }

  position(): number {
    return this.#committed;
  }

  get(table: string, key: string): Buffer | undefined {
    return this.#select('name = ? AND key = ?', [table, key])[0]?.value;
  }

  scan(table: string, { prefix = '', after, reverse = false, limit }: Parameters<Store['scan']>[1]): Row[] {
    // No UTF-8 text holds the byte F8, so it sorts after every key with the prefix.
    const range = `key >= @prefix AND key < (@prefix || CAST(x'f8' AS TEXT))`;
    // SQLite seeks by the first bound that it finds on each side, so the tighter one comes first.
    const resume = after === undefined ? '' : `key ${reverse ? '<' : '>'} @after AND`;
    const clause = `name = @table AND ${resume} ${range} ORDER BY key ${reverse ? 'DESC' : 'ASC'} LIMIT @limit`;
    return this.#select(clause, { table, prefix, after, limit: Math.min(limit, Number.MAX_SAFE_INTEGER) });
  }

  commit(position: number, put: Row[], remove: { table: string; key: string }[]): void {
    const transaction = this.#database.transaction(() => {
      const removal = this.#prepare('DELETE FROM rows WHERE name = ? AND key = ?');
      for (const { table, key } of remove) removal.run(table, key);
      const insertion = this.#prepare(`INSERT OR REPLACE INTO rows (${COLUMNS}) VALUES (?, ?, ?, ?, ?)`);
      for (const row of put) insertion.run(toColumns(row));
      writePosition(this.#database, position);
    });
    this.#disk.guard(transaction);
    this.#lastCommitBytes = put.reduce((sum, { value }) => sum + value.length, 0);
    this.#disk.used(2 * this.#lastCommitBytes);
    this.#reached(position, { hasRemoved: remove.length > 0, sizeBytes: this.#lastCommitBytes });
  }

  rewriteRows(from: number, limit: number, change: (row: Row) => Buffer | undefined): number | undefined {
    const transaction = this.#database.transaction(() => {
      const select = this.#prepare<[number, ...Columns]>(
        `SELECT rowid, ${COLUMNS} FROM rows WHERE rowid > ? ORDER BY rowid LIMIT 1`,
      );
      const update = this.#prepare(`UPDATE rows SET (${COLUMNS}) = (?, ?, ?, ?, ?) WHERE rowid = ?`);
      let place = from;
      for (let count = 0, sizeBytes = 0; count < limit && sizeBytes < REWRITE_BYTES; count++) {
        const found = select.raw().get(place);
        if (!found) return undefined;
        const [rowId, ...columns] = found;
        const row = toRow(columns, this.#disk.directory);
        const value = change(row);
        if (value) update.run(...toColumns({ ...row, value }), rowId);
        sizeBytes += row.value.length;
        place = rowId;
      }
      return place;
    });
    const place = this.#disk.guard(transaction);
    this.#reclaimer.written({ hasRemoved: true });
    return place;
  }

  /** Zeroing a row costs what writing it did, so a call is bounded in bytes too, but keeps up with the commits. */
  expire(time: number, limit: number): number {
    return this.#disk.guard(() => {
      const query = 'SELECT rowid, length(value) FROM rows WHERE expires_at < ? LIMIT ?';
      const due = this.#prepare<[rowId: number, sizeBytes: number]>(query).raw().all(time, limit);
      if (due.length === 0) return 0;
      let leftBytes = this.#disk.stepBytes(2 * this.#lastCommitBytes);
      const taken = due.filter(([, sizeBytes]) => (leftBytes -= sizeBytes) + sizeBytes > 0);
      const removal = this.#prepare('DELETE FROM rows WHERE rowid = ?');
      this.#database.transaction(() => taken.forEach(([rowId]) => removal.run(rowId)))();
      this.#reclaimer.written({ hasRemoved: true });
      return taken.length;
    });
  }

  nextExpiry(from: number): number | undefined {
    const query = 'SELECT expires_at FROM rows WHERE expires_at >= ? ORDER BY expires_at LIMIT 1';
    return this.#disk.guard(() => this.#prepare<number>(query).pluck().get(from));
  }

  reclaim(now: number): void {
    this.#disk.guard(() => this.#reclaimer.step(now));
    this.#disk.keepBallast();
  }

  snapshot(): StoreSnapshot {
    const forget = () => this.#snapshots.delete(snapshot);
    const snapshot: Snapshot = this.#disk.guard(() => new Snapshot(this.#database.name, this.#disk, forget));
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  restore(): StoreRestore {
    this.#lastRestore?.abort();
    this.#lastRestore = new Restore(this.#database, this.#disk, (position) =>
      this.#reached(position, { hasRemoved: true }),
    );
    return this.#lastRestore;
  }

  hasBlob(digest: string): boolean {
    return this.#blobs.has(digest);
  }

  putBlob(digest: string, data: Buffer): Promise<void> {
    return this.#blobs.put(digest, data);
  }

  getBlob(digest: string): Promise<Buffer | undefined> {
    return this.#blobs.get(digest);
  }

  sweepBlobs(writtenBefore: number, isNeeded: (digest: string) => boolean): Promise<void> {
    return this.#blobs.sweep(writtenBefore, isNeeded);
  }

  blobDigests(): Promise<string[]> {
    return this.#blobs.digests();
  }

  rewriteBlob(digest: string): Promise<void> {
    return this.#blobs.rewrite(digest);
  }

  hasRoom(): boolean {
    return this.#disk.hasRoom(COPIES_OF_A_RECORD * this.journal.sizeBytes);
  }

  close(): void {
    for (const snapshot of this.#snapshots) snapshot.close();
    if (this.#database.open) this.journal.close();
    this.#database.close();
    this.#lock.release();
  }

  #reached(position: number, write: Write): void {
    this.#reclaimer.written(write);
    this.#committed = position;
    this.journal.covered(position);
  }

  #select(clause: string, parameters: object): Row[] {
    const query = `SELECT ${COLUMNS} FROM rows WHERE ${clause}`;
    const found = this.#disk.guard(() => this.#prepare(query).raw().all(parameters));
    return found.map((columns) => toRow(columns, this.#disk.directory));
  }

  #prepare<Result = Columns>(query: string): Statement<unknown[], Result> {
    const statement = this.#statements.get(query) ?? this.#database.prepare(query);
    this.#statements.set(query, statement);
    return statement as Statement<unknown[], Result>;
  }
}
