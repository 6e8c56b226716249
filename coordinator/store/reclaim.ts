/** Gives the room of removed rows back to the file system, and leaves nothing of them to read. */
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { Database } from 'better-sqlite3';
import { codeOf, syncDirectoryNow, type Disk } from './disk.js';

const EVERY_MS = 5000;
/** A rewrite stops the sidecar while it lasts. So only a small and quiet store gets one, and a larger one less often. */
const MAX_REWRITTEN_BYTES = 16 * 1024 * 1024;
const REWRITTEN_BYTES_PER_MS = 100;
const QUIET_BYTES = 100 * 1024;
const INCREMENTAL = 2;

export interface Write {
  hasRemoved: boolean;
  sizeBytes?: number;
}

function numberOf(database: Database, pragma: string): number {
  return Number(database.pragma(pragma, { simple: true }));
}

function usedBytesOf(database: Database): number {
  return (numberOf(database, 'page_count') - numberOf(database, 'freelist_count')) * numberOf(database, 'page_size');
}

/** Whether the file can shrink page by page. One that the first release made cannot, until it has been rewritten. */
export function canShrink(database: Database): boolean {
  return numberOf(database, 'auto_vacuum') === INCREMENTAL;
}

/** Takes effect in an empty database at once, and in any other when it is rewritten. */
export function askToShrink(database: Database): void {
  if (!canShrink(database)) database.pragma(`auto_vacuum = ${INCREMENTAL}`);
}

/**
 * Closes a database, and replaces its file by a copy that can shrink and holds only the present rows. Without room for
 * the copy the file stays as it is.
 */
export function replaceByCopy(database: Database, disk: Disk): void {
  const [path, copy] = [database.name, `${database.name}.copy`];
  try {
    rmSync(`${copy}-journal`, { force: true });
    if (disk.freeBytes() < usedBytesOf(database)) return;
    writeFileSync(copy, '', { mode: 0o600 });
    database.prepare('VACUUM INTO ?').run(copy);
    database.close();
    // A write-ahead log that is left belongs to the old file, and would damage the new one.
    if (existsSync(`${path}-wal`)) return;
    renameSync(copy, path);
    syncDirectoryNow(disk.directory);
  } catch (error) {
    if (codeOf(disk.explain(error)) !== 'disk-full') throw error;
  } finally {
    database.close();
    rmSync(copy, { force: true });
  }
}

/** Zeroing its pages would write the whole table once more, in one go. They are cut off the file soon after. */
export function dropTable(database: Database, table: string): void {
  database.pragma('secure_delete = FAST');
  try {
    database.exec(`DROP TABLE IF EXISTS ${table}`);
  } finally {
    database.pragma('secure_delete = ON');
  }
}

/**
 * SQLite zeroes a row as it removes it. That leaves three things to do: to cut free pages off the file, to empty the
 * write-ahead log, which holds earlier versions of pages, and to rewrite the file, since SQLite now and then leaves a
 * copy of a small row behind when it moves rows between pages.
 */
export class Reclaimer {
  readonly #database: Database;
  readonly #disk: Disk;
  /** The last start may have ended with work left, so both begin as true. */
  #isShrinkDue = true;
  #isRewriteDue = true;
  #shrunkAt = -Infinity;
  #rewrittenAt?: number;
  /** What has been committed since the last step that did anything. */
  #recentBytes = 0;

  constructor(database: Database, disk: Disk) {
    this.#database = database;
    this.#disk = disk;
  }

  written({ hasRemoved, sizeBytes = 0 }: Write): void {
    this.#recentBytes += sizeBytes;
    this.#isShrinkDue = true;
    this.#isRewriteDue ||= hasRemoved;
  }

  step(now: number): void {
    this.#rewrittenAt ??= now;
    if (now - this.#shrunkAt < EVERY_MS && this.#disk.hasRoom()) return;
    const isQuiet = this.#recentBytes <= QUIET_BYTES;
    this.#recentBytes = 0;
    if (this.#isRewriteDue && isQuiet && this.#mayRewrite(now - this.#rewrittenAt)) {
      this.#rewrittenAt = now;
      this.#database.exec('VACUUM');
      [this.#isRewriteDue, this.#isShrinkDue] = [false, true];
    }
    if (this.#isShrinkDue && !this.#shrink()) return;
    this.#isShrinkDue = false;
    this.#shrunkAt = now;
  }

  #mayRewrite(sinceMs: number): boolean {
    const usedBytes = usedBytesOf(this.#database);
    const mayWrite = Math.min(MAX_REWRITTEN_BYTES, sinceMs * REWRITTEN_BYTES_PER_MS, this.#disk.freeBytes() / 2);
    return usedBytes <= mayWrite;
  }

  /** Returns whether nothing is left to do. A snapshot that is being read keeps the write-ahead log in use. */
  #shrink(): boolean {
    const database = this.#database;
    const freePages = canShrink(database) ? numberOf(database, 'freelist_count') : 0;
    const pages = Math.ceil(this.#disk.stepBytes() / numberOf(database, 'page_size'));
    if (freePages > 0) database.exec(`PRAGMA incremental_vacuum(${pages})`);
    const isBusy = numberOf(database, 'wal_checkpoint(TRUNCATE)') !== 0;
    return freePages <= pages && !isBusy;
  }
}
