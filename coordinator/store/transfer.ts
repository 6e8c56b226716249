import Sqlite, { type Database } from 'better-sqlite3';
import { invariant } from '../../common/errors.js';
import type { Row, StoreRestore, StoreSnapshot } from '../ports.js';
import { COLUMNS, createRowTable, readPosition, toColumns, toRow, writePosition, type Columns } from './database.js';
import type { Disk } from './disk.js';
import { dropTable } from './reclaim.js';

/** A read transaction on a connection of its own. The write-ahead log grows until it is closed. */
export class Snapshot implements StoreSnapshot {
  readonly #disk: Disk;
  readonly #onClose: () => void;
  readonly position: number;
  readonly #database: Database;
  #lastRowId = 0;

  constructor(path: string, disk: Disk, onClose: () => void) {
    this.#disk = disk;
    this.#onClose = onClose;
    this.#database = new Sqlite(path, { readonly: true });
    this.#database.pragma('cache_size = -512');
    this.#database.exec('BEGIN');
    this.position = readPosition(this.#database, disk.directory);
  }

  nextPage(maxBytes: number): Row[] {
    return this.#disk.guard(() => {
      const query = `SELECT rowid, ${COLUMNS} FROM rows WHERE rowid > ? ORDER BY rowid`;
      const select = this.#database.prepare<[number], [number, ...Columns]>(query).raw();
      const page: Row[] = [];
      let sizeBytes = 0;
      for (const [rowId, ...columns] of select.iterate(this.#lastRowId)) {
        const row = toRow(columns, this.#disk.directory);
        sizeBytes += row.table.length + row.key.length + row.value.length;
        if (sizeBytes > maxBytes && page.length > 0) break;
        page.push(row);
        this.#lastRowId = rowId;
      }
      return page;
    });
  }

  close(): void {
    this.#database.close();
    this.#onClose();
  }
}

/** Fills a second table, which takes the place of the first in one transaction. */
export class Restore implements StoreRestore {
  readonly #database: Database;
  readonly #disk: Disk;
  readonly #onFinish: (position: number) => void;
  #isOpen = true;

  constructor(database: Database, disk: Disk, onFinish: (position: number) => void) {
    this.#database = database;
    this.#disk = disk;
    this.#onFinish = onFinish;
    this.#transact(() => {
      dropTable(database, 'incoming');
      createRowTable(database, 'incoming');
    });
  }

  add(rows: Row[]): void {
    this.#transact(() => {
      const insert = this.#database.prepare(`INSERT OR REPLACE INTO incoming (${COLUMNS}) VALUES (?, ?, ?, ?, ?)`);
      for (const row of rows) insert.run(toColumns(row));
    });
  }

  finish(position: number): void {
    this.#transact(() => {
      dropTable(this.#database, 'rows');
      this.#database.exec('ALTER TABLE incoming RENAME TO rows');
      writePosition(this.#database, position);
    });
    this.#isOpen = false;
    this.#onFinish(position);
  }

  abort(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    try {
      dropTable(this.#database, 'incoming');
    } catch {
      // Even a drop needs room on the disk. The next restore, or the next start, drops the table.
    }
  }

  #transact(work: () => void): void {
    invariant(this.#isOpen, 'a restore is not used after it has ended');
    this.#disk.guard(this.#database.transaction(work));
  }
}
