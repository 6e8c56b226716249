import { randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Database } from 'better-sqlite3';
import { LockstepError } from '../../common/errors.js';
import { openPrivateDatabase, tryLock, type Lock } from '../../common/lock.js';
import type { Row } from '../ports.js';
import { damaged, type Disk } from './disk.js';
import { askToShrink, canShrink, dropTable, replaceByCopy } from './reclaim.js';

export const STORE_FORMAT = 1;
export const DATABASE_FILE = 'store.db';
export const LOCK_FILE = 'store.lock';
const CACHE_KILOBYTES = 4096;
const MAX_CHECKED_BYTES = 64 * 1024 * 1024;
const WAL_LIMIT_BYTES = 16 * 1024 * 1024;

export const COLUMNS = 'name, key, value, expires_at, checksum';
export type Columns = [name: string, key: string, value: Buffer, expiresAt: number | null, checksum: number];

function checksumOf(table: string, key: string, value: Buffer): number {
  // zlib restarts the sum when it is given no bytes at all.
  const start = crc32(`${table}/${key}`);
  return value.length > 0 ? crc32(value, start) : start;
}

export function toColumns({ table, key, value, expiresAt }: Row): Columns {
  return [table, key, value, expiresAt ?? null, checksumOf(table, key, value)];
}

/** SQLite checks the shape of its pages but not their content, so each row carries a checksum. */
export function toRow([table, key, value, expiresAt, checksum]: Columns, directory: string): Row {
  if (!Buffer.isBuffer(value) || checksum !== checksumOf(table, key, value)) {
    throw damaged(directory, 'a row does not match its checksum');
  }
  return expiresAt === null ? { table, key, value } : { table, key, value, expiresAt };
}

/** An index keeps its name when its table is renamed, so each gets a new one. */
export function createRowTable(database: Database, table: 'rows' | 'incoming'): void {
  database.exec(`
    CREATE TABLE ${table} (
      name TEXT NOT NULL, key TEXT NOT NULL, expires_at REAL, checksum INTEGER NOT NULL, value BLOB NOT NULL,
      UNIQUE (name, key)
    );
    CREATE INDEX "expiry ${randomUUID()}" ON ${table} (expires_at) WHERE expires_at IS NOT NULL;`);
}

export function lockDirectory(directory: string): Lock {
  const lock = tryLock(join(directory, LOCK_FILE));
  if (lock) return lock;
  throw new LockstepError('store-in-use', `Another sidecar is using ${directory}. Give each its own dataDir.`);
}

export function openDatabase(disk: Disk): Database {
  const database = openAsItIs(disk.directory);
  if (canShrink(database)) return database;
  replaceByCopy(database, disk);
  return openAsItIs(disk.directory);
}

function openAsItIs(directory: string): Database {
  const database = openPrivateDatabase(join(directory, DATABASE_FILE));
  try {
    const format = Number(database.pragma('user_version', { simple: true }));
    if (format > STORE_FORMAT) {
      const message = `The store in ${directory} has format ${format}, and this Lockstep reads ${STORE_FORMAT}. Upgrade it.`;
      throw new LockstepError('store-format', message);
    }
    checkIntegrity(database, directory);
    askToShrink(database);
    database.pragma('journal_mode = WAL');
    database.pragma('secure_delete = ON');
    // A rewrite would otherwise put every row in a file outside the store's folder.
    database.pragma('temp_store = MEMORY');
    database.pragma('synchronous = FULL');
    database.pragma(`cache_size = -${CACHE_KILOBYTES}`);
    database.pragma(`journal_size_limit = ${WAL_LIMIT_BYTES}`);
    if (format === 0) database.transaction(() => createSchema(database))();
    dropTable(database, 'incoming');
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

/** A damaged index hides rows, which no checksum shows. The check reads every page, so a large store goes without. */
function checkIntegrity(database: Database, directory: string): void {
  if (statSync(database.name).size > MAX_CHECKED_BYTES) return;
  if (database.pragma('integrity_check(1)', { simple: true }) !== 'ok') throw damaged(directory, 'its pages disagree');
}

function createSchema(database: Database): void {
  createRowTable(database, 'rows');
  database.exec(`
    CREATE TABLE progress (position INTEGER NOT NULL, checksum INTEGER NOT NULL);
    INSERT INTO progress VALUES (0, 0);
    PRAGMA user_version = ${STORE_FORMAT};`);
  writePosition(database, 0);
}

export function writePosition(database: Database, position: number): void {
  database.prepare('UPDATE progress SET position = ?, checksum = ?').run(position, crc32(String(position)));
}

export function readPosition(database: Database, directory: string): number {
  const row = database.prepare<[], { position: number; checksum: number }>('SELECT * FROM progress').get();
  if (row && row.checksum === crc32(String(row.position))) return row.position;
  throw damaged(directory, 'its position does not match its checksum');
}
