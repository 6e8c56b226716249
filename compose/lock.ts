import Database from 'better-sqlite3';

export interface Lock {
  release(): void;
}

/**
 * Takes a lock between processes, or gives nothing when another holds it. It is SQLite's file lock, which the
 * system frees when its holder dies, so a lock is never stale.
 */
export function tryLock(file: string): Lock | undefined {
  const database = new Database(file, { timeout: 0 });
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
