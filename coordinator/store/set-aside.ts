import { copyFileSync, existsSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { DATABASE_FILE, lockDirectory } from './database.js';
import { JOURNAL_FILE } from './journal.js';
import { KEY_FILE, KeyFile } from './key-file.js';

/** The database goes last, so that a second run finishes what an interrupted one began. */
const FILES = [JOURNAL_FILE, `${DATABASE_FILE}-shm`, `${DATABASE_FILE}-wal`, DATABASE_FILE];

/**
 * Moves a closed store's rows into a folder of their own, which it returns. The sidecar then starts empty and takes a
 * snapshot. Its blobs stay, since a peer may lack one.
 */
export function setStoreAside(dataDir: string): string {
  const lock = lockDirectory(dataDir);
  try {
    const folder = join(dataDir, `set-aside-${new Date().toISOString().replaceAll(':', '')}`);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // The blobs that stay need it too.
    if (KeyFile.exists(dataDir)) copyFileSync(join(dataDir, KEY_FILE), join(folder, KEY_FILE));
    for (const file of FILES) if (existsSync(join(dataDir, file))) renameSync(join(dataDir, file), join(folder, file));
    return folder;
  } finally {
    lock.release();
  }
}
