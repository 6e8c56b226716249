import { closeSync, existsSync, openSync } from 'node:fs';
import Database from 'better-sqlite3';

export interface Lock {
  release(): void;
}

/**
 * Takes a lock between processes, or gives nothing when another holds it. It is SQLite's file lock, which the
 * system frees when its holder dies, so a lock is never stale.
 */
export function tryLock(file: string): Lock | undefined {
  const database = openPrivateDatabase(file);
  try {
    database.pragma('journal_mode = MEMORY');
    database.exec('BEGIN EXCLUSIVE');
    return { release: () => void database.close() };
  } catch (error) {
    database.close();
    if (error instanceof Database.SqliteError && error.code === 'SQLITE_BUSY') return undefined;
    throw error;
  }
}

/** Opens a database that only its owner can read. SQLite gives its side files the permissions of the main one. */
export function openPrivateDatabase(path: string): Database.Database {
  // Closing any descriptor of a file would drop this process's locks on it, so one that exists is left alone.
  if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
  return new Database(path, { timeout: 0 });
}
