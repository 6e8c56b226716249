import { mkdirSync } from 'node:fs';
import type { Database, Statement } from 'better-sqlite3';
import type { Lock } from '../../common/lock.js';
import type { Row, Store, StoreRestore, StoreSnapshot } from '../ports.js';
import { Blobs } from './blobs.js';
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
import { Restore, Snapshot } from './transfer.js';

export interface StoreOptions {
  /** New work is refused once less than this is free. By default 5% of the disk, and at most 256 MB. */
  reserveBytes?: number;
  /** A cap on the database, in pages of 4 KB. Reaching it counts as a full disk. */
  maxPages?: number;
}

/** Throws `store-in-use`, `store-format`, `store-damaged` or `disk-full`. */
export function openStore(dataDir: string, options: StoreOptions = {}): Store {
  const disk = new Disk(dataDir, options.reserveBytes);
  return disk.guard(() => {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    const lock = lockDirectory(dataDir);
    let database;
    try {
      database = openDatabase(dataDir);
      if (options.maxPages) database.pragma(`max_page_count = ${options.maxPages}`);
      return new SqliteStore(database, lock, disk);
    } catch (error) {
      database?.close();
      lock.release();
      throw error;
    }
  });
}

class SqliteStore implements Store {
  readonly journal: FileJournal;
  readonly #database: Database;
  readonly #lock: Lock;
  readonly #disk: Disk;
  readonly #blobs: Blobs;
  readonly #statements = new Map<string, Statement<unknown[], Columns>>();
  readonly #snapshots = new Set<Snapshot>();
  #lastRestore?: Restore;
  #committed: number;

  constructor(database: Database, lock: Lock, disk: Disk) {
    this.#database = database;
    this.#lock = lock;
    this.#disk = disk;
    this.#blobs = new Blobs(disk);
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
    this.#reached(position);
  }

  expire(time: number, limit: number): number {
    const query = 'DELETE FROM rows WHERE rowid IN (SELECT rowid FROM rows WHERE expires_at < ? LIMIT ?)';
    return this.#disk.guard(() => this.#prepare(query).run(time, limit).changes);
  }

  snapshot(): StoreSnapshot {
    const forget = () => this.#snapshots.delete(snapshot);
    const snapshot: Snapshot = this.#disk.guard(() => new Snapshot(this.#database.name, this.#disk, forget));
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  restore(): StoreRestore {
    this.#lastRestore?.abort();
    this.#lastRestore = new Restore(this.#database, this.#disk, (position) => this.#reached(position));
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

  hasRoom(): boolean {
    return this.#disk.hasRoom();
  }

  close(): void {
    for (const snapshot of this.#snapshots) snapshot.close();
    if (this.#database.open) this.journal.close();
    this.#database.close();
    this.#lock.release();
  }

  #reached(position: number): void {
    this.#committed = position;
    this.journal.covered(position);
  }

  #select(clause: string, parameters: object): Row[] {
    const query = `SELECT ${COLUMNS} FROM rows WHERE ${clause}`;
    const found = this.#disk.guard(() => this.#prepare(query).raw().all(parameters));
    return found.map((columns) => toRow(columns, this.#disk.directory));
  }

  #prepare(query: string): Statement<unknown[], Columns> {
    const statement = this.#statements.get(query) ?? this.#database.prepare<unknown[], Columns>(query);
    this.#statements.set(query, statement);
    return statement;
  }
}
