import { closeSync, existsSync, fsyncSync, openSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { LockstepError, messageOf } from '../../common/errors.js';

const MAX_RESERVE_BYTES = 256 * 1024 * 1024;
const RESERVE_SHARE = 0.05;
const MEASURE_EVERY_MS = 250;
const FULL_FOR_MS = 2000;
const MAX_STEP_BYTES = 8 * 1024 * 1024;
/** Removing rows takes room too. So a file holds some, and gives it up when the disk is full. */
const BALLAST_FILE = 'ballast';
const BALLAST_BYTES = 1024 * 1024;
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

export function syncDirectoryNow(path: string): void {
  const directory = openSync(path, 'r');
  try {
    fsyncSync(directory);
  } finally {
    closeSync(directory);
  }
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
  /** What was free beyond the reserve. */
  #spareBytes = 0;
  #measureAt = 0;

  /** The reserve lets open instances finish after new work is refused. */
  constructor(
    readonly directory: string,
    reserveBytes?: number,
  ) {
    this.#reserveBytes = reserveBytes;
  }

  /** Whether the reserve is left, even after so many bytes more have been written. */
  hasRoom(comingBytes = 0): boolean {
    if (performance.now() >= this.#measureAt) {
      this.#spareBytes = this.#measure().spareBytes;
      this.#measureAt = performance.now() + MEASURE_EVERY_MS;
    }
    return this.#spareBytes > comingBytes;
  }

  /** Counts a write until the next measurement shows it. */
  used(sizeBytes: number): void {
    this.#spareBytes -= sizeBytes;
  }

  freeBytes(): number {
    return this.#measure().freeBytes;
  }

  /** How much one step of clearing up may write. It is at least 1. */
  stepBytes(wanted = 0): number {
    return Math.max(1, Math.min(Math.max(MAX_STEP_BYTES, wanted), this.freeBytes() / 4));
  }

  /** Does nothing while the ballast is there, or room is short. */
  keepBallast(): void {
    if (!this.hasRoom(4 * BALLAST_BYTES) || existsSync(this.#ballast)) return;
    this.guard(() => writeFileSync(this.#ballast, Buffer.alloc(BALLAST_BYTES), { mode: 0o600 }));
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
    if (!['SQLITE_FULL', 'ENOSPC', 'EDQUOT'].includes(code) && !(mayBeFull && this.#measure().spareBytes <= 0))
      return error;
    rmSync(this.#ballast, { force: true });
    this.#spareBytes = 0;
    this.#measureAt = performance.now() + FULL_FOR_MS;
    return new LockstepError('disk-full', `The disk of ${this.directory} is full. Free some space.`, { cause: error });
  }

  get #ballast(): string {
    return join(this.directory, BALLAST_FILE);
  }

  #measure(): { freeBytes: number; spareBytes: number } {
    try {
      const { bavail, blocks, bsize } = statfsSync(this.directory);
      const reserveBytes = this.#reserveBytes ?? Math.min(MAX_RESERVE_BYTES, blocks * bsize * RESERVE_SHARE);
      return { freeBytes: bavail * bsize, spareBytes: bavail * bsize - reserveBytes };
    } catch {
      // A folder that cannot be measured cannot be written either.
      return { freeBytes: 0, spareBytes: 0 };
    }
  }
}
