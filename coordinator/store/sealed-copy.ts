import { existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { BLOB_FOLDER } from './blobs.js';
import { DATABASE_FILE } from './database.js';
import { syncDirectoryNow } from './disk.js';
import { JOURNAL_FILE } from './journal.js';
import { KEY_FILE } from './key-file.js';

/** A folder has this name only once it is a whole, sealed copy of the store around it. */
export const SEALED_COPY = 'encrypted';

/** Puts such a copy in the place of a locked, closed store. A second run finishes what an interrupted one began. */
export function adoptSealedCopy(dataDir: string): void {
  const copy = join(dataDir, SEALED_COPY);
  if (!existsSync(copy)) return;
  for (const name of [DATABASE_FILE, JOURNAL_FILE, BLOB_FOLDER, KEY_FILE]) {
    if (!existsSync(join(copy, name))) continue;
    // SQLite would apply the old database's side files to the new one.
    for (const old of [`${name}-wal`, `${name}-shm`, name])
      rmSync(join(dataDir, old), { recursive: true, force: true });
    syncDirectoryNow(dataDir);
    renameSync(join(copy, name), join(dataDir, name));
  }
  syncDirectoryNow(dataDir);
  rmSync(copy, { recursive: true });
}
