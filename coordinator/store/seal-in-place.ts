/** Turns a store in clear into a sealed one, while no sidecar runs on it. */
import { renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';
import { FIRST_LEVEL } from '../../common/levels.js';
import type { Logger } from '../../common/logger.js';
import type { Store } from '../ports.js';
import type { Keyring } from '../sealing/keyring.js';
import { latestStateOf } from '../incarnation.js';
import { storedGroupOf } from '../state.js';
import { syncDirectoryNow } from './disk.js';
import { SEALED_COPY } from './sealed-copy.js';
import { SealedStore, type RewritableStore } from './sealed-store.js';
import { openStore } from './store.js';

const UNFINISHED_COPY = 'encrypting';
/** Each page costs one wait for the disk. */
const PAGE_BYTES = 4 * 1024 * 1024;

/**
 * Opens a store, and seals it first if it is in clear. A sealed copy is built aside and then replaces the files, so no
 * free page keeps anything in clear, and a failure leaves the store as it was.
 */
export async function openSealedStore(dataDir: string, keys: Keyring, logger: Logger): Promise<SealedStore> {
  const store = openStore(dataDir, { keys });
  if (store instanceof SealedStore) return store;
  const unfinished = join(dataDir, UNFINISHED_COPY);
  try {
    requireSealable(store, dataDir);
    logger.info({ key: keys.first.id }, 'encrypting the store; the sidecar starts when that is done');
    rmSync(unfinished, { recursive: true, force: true });
    await copy(store, openStore(unfinished, { keys }));
    syncDirectoryNow(unfinished);
    renameSync(unfinished, join(dataDir, SEALED_COPY));
    syncDirectoryNow(dataDir);
  } finally {
    rmSync(unfinished, { recursive: true, force: true });
    store.close();
  }
  return openSealedStore(dataDir, keys, logger);
}

/** Below level 2, the first release must still be able to run on this store. */
export function requireSealable(store: Store, dataDir: string): void {
  const stored = store instanceof SealedStore ? undefined : storedGroupOf(store);
  // A crash may have come between the upgrade and the next checkpoint.
  if (!stored || (stored.level ?? latestStateOf(store).level) > FIRST_LEVEL) return;
  throw new LockstepError(
    'level-too-low',
    `A group key needs level 2, and the group in ${dataDir} is at level ${FIRST_LEVEL}. Start without the key, run "lockstep upgrade", and then add the key.`,
  );
}

async function copy(from: RewritableStore, to: Store): Promise<void> {
  try {
    const snapshot = from.snapshot();
    const incoming = to.restore();
    for (let page; (page = snapshot.nextPage(PAGE_BYTES)).length > 0;) incoming.add(page);
    incoming.finish(snapshot.position);
    const { records, isWhole } = from.journal.read(snapshot.position);
    for (const [offset, record] of records.entries()) to.journal.add(snapshot.position + offset, record);
    if (isWhole) to.journal.vouch();
    for (const digest of await from.blobDigests()) {
      const data = await from.getBlob(digest);
      if (data) await to.putBlob(digest, data);
    }
  } finally {
    to.close();
  }
}
