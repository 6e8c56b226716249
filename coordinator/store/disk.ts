import { statfsSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { LockstepError, messageOf } from '../../common/errors.js';

const MAX_RESERVE_BYTES = 256 * 1024 * 1024;
const RESERVE_SHARE = 0.05;
const MEASURE_EVERY_MS = 250;
const FULL_FOR_MS = 2000;
/** The store's SQL is fixed, so a plain `SQLITE_ERROR` means that its schema has changed. */
const DAMAGE_CODES = /^SQLITE_(CORRUPT|NOTADB|ERROR)/;

export function codeOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'code' in error ? String(error.code) : '';
}

/** Makes the names in a folder durable. */
export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path);
  await directory.sync().finally(() => directory.close());
}

export function damaged(directory: string, what: string): LockstepError {
  return new LockstepError(
    'store-damaged',
    `The store in ${directory} is damaged: ${what}. Move the folder away, and the sidecar recovers from its peers.`,
  );
}

/** Watches the free space under a store, and gives the failures of its disk their names. */
export class Disk {
  readonly #reserveBytes?: number;
  #isRoomy = true;
  #measureAt = 0;

  /** The reserve lets open instances finish after new work is refused. */
  constructor(
    readonly directory: string,
    reserveBytes?: number,
  ) {
    this.#reserveBytes = reserveBytes;
  }

  hasRoom(): boolean {
    if (performance.now() >= this.#measureAt) {
      this.#isRoomy = this.#measure();
      this.#measureAt = performance.now() + MEASURE_EVERY_MS;
    }
    return this.#isRoomy;
  }

  guard<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw this.explain(error);
    }
  }

  explain(error: unknown): unknown {
    const code = codeOf(error);
    if (DAMAGE_CODES.test(code)) return damaged(this.directory, messageOf(error));
    const mayBeFull = code.startsWith('SQLITE_IOERR') || code === 'SQLITE_CANTOPEN';
    if (!['SQLITE_FULL', 'ENOSPC', 'EDQUOT'].includes(code) && !(mayBeFull && !this.#measure())) return error;
    this.#isRoomy = false;
    this.#measureAt = performance.now() + FULL_FOR_MS;
    return new LockstepError('disk-full', `The disk of ${this.directory} is full. Free some space.`, { cause: error });
  }

  #measure(): boolean {
    try {
      const { bavail, blocks, bsize } = statfsSync(this.directory);
      return bavail * bsize > (this.#reserveBytes ?? Math.min(MAX_RESERVE_BYTES, blocks * bsize * RESERVE_SHARE));
    } catch {
      // A folder that cannot be measured cannot be written either.
      return false;
    }
  }
}
