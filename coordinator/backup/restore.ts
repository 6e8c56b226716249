/** Makes the store of a new incarnation from a backup file. */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { beginIncarnation, type Beginning, type Outlook } from '../incarnation.js';
import type { Row, Store } from '../ports.js';
import type { Keyring } from '../sealing/keyring.js';
import { DATABASE_FILE, LOCK_FILE, lockDirectory } from '../store/database.js';
import { syncDirectory } from '../store/disk.js';
import { openStore } from '../store/store.js';
import { readBackupFile, type BackupSink } from './read.js';

/** Inside the data folder, which may be a mount point. */
const STAGING = 'restoring';
/** What an empty data folder may hold all the same. */
const HARMLESS = [STAGING, LOCK_FILE, 'lost+found'];
/** Each batch costs one wait for the disk. */
const BATCH_BYTES = 2 * 1024 * 1024;

export interface Restoring extends Pick<Beginning, 'id' | 'now' | 'members'> {
  file: string;
  /** They open the file, and the first seals the store. */
  keys?: Keyring;
  progress?: BackupSink['progress'];
}

export function requireEmptyDataDir(dataDir: string): void {
  const [found] = existsSync(dataDir) ? readdirSync(dataDir).filter((name) => !HARMLESS.includes(name)) : [];
  if (found === undefined) return;
  throw new LockstepError(
    'state-not-empty',
    `The data folder ${dataDir} is not empty: it holds ${found}. A restore overwrites nothing. Move the folder away, or choose another dataDir.`,
  );
}

/**
 * The store is built aside, and takes its place only when it is whole. `finish` then runs before any sidecar can open
 * it. If anything fails, `finish` included, all that was written is removed.
 */
export async function restoreInto(
  dataDir: string,
  restoring: Restoring,
  finish?: (outlook: Outlook) => Promise<void>,
): Promise<Outlook> {
  const staging = join(dataDir, STAGING);
  const firstMade = mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  const lock = lockDirectory(dataDir);
  const written: string[] = [];
  try {
    requireEmptyDataDir(dataDir);
    rmSync(staging, { recursive: true, force: true });
    written.push(firstMade ?? join(dataDir, LOCK_FILE));
    const outlook = await build(staging, restoring, { withBlobs: true });
    const others = readdirSync(staging).filter((name) => name !== LOCK_FILE && name !== DATABASE_FILE);
    // Without the database the folder is no store, so that comes last.
    for (const name of [...others, DATABASE_FILE]) {
      written.unshift(join(dataDir, name));
      renameSync(join(staging, name), join(dataDir, name));
      await syncDirectory(dataDir);
    }
    await finish?.(outlook);
    return outlook;
  } catch (error) {
    for (const path of written) rmSync(path, { recursive: true, force: true });
    throw error;
  } finally {
    rmSync(staging, { recursive: true, force: true });
    lock.release();
  }
}

/** What a restore would begin with. It works in a temporary folder. */
export async function previewRestore(restoring: Restoring): Promise<Outlook> {
  const folder = mkdtempSync(join(tmpdir(), 'lockstep-restore-'));
  try {
    return await build(folder, restoring, { withBlobs: false });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function build(
  folder: string,
  { file, progress, keys, ...beginning }: Restoring,
  { withBlobs }: { withBlobs: boolean },
): Promise<Outlook> {
  const store = openStore(folder, { keys });
  try {
    await fill(store, file, {
      keys,
      progress,
      ...(withBlobs && { blob: ({ blob }, data) => store.putBlob(blob, data) }),
    });
    return beginIncarnation(store, { ...beginning, cause: 'restore' });
  } finally {
    store.close();
  }
}

async function fill(store: Store, file: string, sink: BackupSink): Promise<void> {
  const incoming = store.restore();
  const batch: Row[] = [];
  let batchBytes = 0;
  const { position } = await readBackupFile(file, {
    ...sink,
    rows(rows) {
      batch.push(...rows);
      batchBytes += rows.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
      if (batchBytes < BATCH_BYTES) return;
      incoming.add(batch.splice(0));
      batchBytes = 0;
    },
  });
  incoming.add(batch);
  incoming.finish(position);
}
