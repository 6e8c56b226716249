import { randomBytes } from 'node:crypto';
import { existsSync, realpathSync, statSync } from 'node:fs';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { LockstepError, messageOf } from '../../common/errors.js';
import { codeOf, syncDirectory } from '../store/disk.js';
import { readBackup, type BackupContents, type BackupSink } from './read.js';

/**
 * Checks a backup as it comes, and writes it beside `file`. It takes that name only once it is whole and durable, so a
 * failure leaves an earlier backup as it was. Throws as `readBackup` does, or `cannot-write` or `disk-full`.
 */
export async function saveBackup(
  source: AsyncIterable<Buffer>,
  file: string,
  progress?: BackupSink['progress'],
): Promise<BackupContents> {
  const target = targetOf(file);
  const partial = `${target}.${randomBytes(4).toString('hex')}.partial`;
  const writing = <T>(work: Promise<T>) => work.catch((error: unknown) => Promise.reject(cannotWrite(file, error)));
  async function* copyTo(handle: FileHandle): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      await writing(handle.appendFile(chunk));
      yield chunk;
    }
  }

  const handle = await writing(open(partial, 'ax', 0o600));
  try {
    const contents = await readBackup(copyTo(handle), 'the backup', { progress, keys: 'unopened' });
    await writing(handle.sync());
    await writing(rename(partial, target));
    await writing(syncDirectory(dirname(target)));
    return contents;
  } finally {
    await handle.close();
    await rm(partial, { force: true });
  }
}

/** Follows a symbolic link. Throws `cannot-write` for what a rename must not replace, such as a folder or a device. */
export function targetOf(file: string): string {
  if (!existsSync(dirname(file))) throw cannotWrite(file, 'its folder does not exist');
  if (!existsSync(file)) return file;
  if (!statSync(file).isFile()) throw cannotWrite(file, 'it is not a regular file');
  return realpathSync(file);
}

function cannotWrite(file: string, cause: unknown): LockstepError {
  const code = ['ENOSPC', 'EDQUOT'].includes(codeOf(cause)) ? 'disk-full' : 'cannot-write';
  return new LockstepError(code, `${file} cannot be written: ${messageOf(cause)}.`, { cause });
}
