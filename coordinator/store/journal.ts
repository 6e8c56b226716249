import { closeSync, constants, fstatSync, fsyncSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { digestOf } from '../../common/digest.js';
import type { Journal } from '../ports.js';

export const JOURNAL_FILE = 'journal';
const FORMAT = 1;
const SEAL_BYTES = 64;
const HEADER_BYTES = 1 + SEAL_BYTES;
/** A checksum, a length and a position. */
const FRAME_BYTES = 4 + 4 + 6;
/** Reached only while checkpoints fail. */
const MAX_BYTES = 64 * 1024 * 1024;
const NO_SEAL = '-'.repeat(SEAL_BYTES);

/** Differs after each start of the machine. Nothing where the system does not tell. */
function bootId(): string | undefined {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
  } catch {
    return undefined;
  }
}

/**
 * Records are written without waiting for the disk, so they outlive the process but not the machine. The seal in the
 * header therefore holds only for this very file, which rules out a copy, and only until the machine starts again,
 * unless the file was flushed and closed.
 */
export class FileJournal implements Journal {
  readonly #path: string;
  readonly #file: number;
  readonly #seals: { open?: string; closed: string };
  #sizeBytes = HEADER_BYTES;
  /** The position after the newest record. */
  #end = 0;
  #isWhole: boolean;
  /** Whether the header holds the seal of a closed file, which must go before anything is added. */
  #isSealedAsClosed: boolean;
  /** Whether a record could not be added since the journal was last emptied. */
  #hasGap = false;

  constructor(directory: string) {
    this.#path = join(directory, JOURNAL_FILE);
    this.#file = openSync(this.#path, constants.O_RDWR | constants.O_CREAT, 0o600);
    const { ino, birthtimeNs } = fstatSync(this.#file, { bigint: true });
    const sealFor = (until: string) => digestOf(`${ino}/${birthtimeNs}/${until}`);
    const boot = bootId();
    this.#seals = { open: boot && sealFor(boot), closed: sealFor('closed') };
    const content = readFileSync(this.#path);
    const seal = content[0] === FORMAT ? content.toString('latin1', 1, HEADER_BYTES) : NO_SEAL;
    this.#isSealedAsClosed = seal === this.#seals.closed;
    this.#isWhole = this.#isSealedAsClosed || seal === this.#seals.open;
    for (const { position, record } of framesOf(content)) {
      this.#sizeBytes += FRAME_BYTES + record.length;
      this.#end = position + 1;
    }
    if (content.length <= this.#sizeBytes) return;
    this.#breakSeal();
    ftruncateSync(this.#file, this.#sizeBytes);
  }

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  add(position: number, record: Buffer): void {
    // After a restart, the log gives the records since the checkpoint once more.
    if (position < this.#end || this.#hasGap) return;
    const frame = Buffer.allocUnsafe(FRAME_BYTES + record.length);
    frame.writeUInt32BE(record.length, 4);
    frame.writeUIntBE(position, 8, 6);
    record.copy(frame, FRAME_BYTES);
    frame.writeUInt32BE(crc32(frame.subarray(4)));
    if (this.#isSealedAsClosed || this.#sizeBytes === HEADER_BYTES) this.#writeSeal(this.#seals.open);
    if (this.#sizeBytes + frame.length <= MAX_BYTES && this.#write(frame, this.#sizeBytes)) {
      this.#sizeBytes += frame.length;
      this.#end = position + 1;
    } else {
      this.#hasGap = true;
      this.#breakSeal();
    }
  }

  vouch(): void {
    if (this.#isWhole || this.#hasGap) return;
    this.#isWhole = true;
    this.#writeSeal(this.#seals.open);
  }

  read(from: number): ReturnType<Journal['read']> {
    const records: Buffer[] = [];
    for (const { position, record } of framesOf(readFileSync(this.#path)))
      if (position === from + records.length) records.push(record);
    return { records, isWhole: this.#isWhole && from + records.length >= this.#end };
  }

  /** The store's rows now lead up to this position. */
  covered(position: number): void {
    if (position < this.#end) return;
    if (this.#sizeBytes > HEADER_BYTES) ftruncateSync(this.#file, HEADER_BYTES);
    this.#sizeBytes = HEADER_BYTES;
    this.#hasGap = false;
  }

  close(): void {
    try {
      if (!this.#isWhole || this.#isSealedAsClosed) return;
      fsyncSync(this.#file);
      this.#writeSeal(this.#seals.closed);
    } finally {
      closeSync(this.#file);
    }
  }

  #breakSeal(): void {
    this.#isWhole = false;
    this.#writeSeal(undefined);
  }

  #writeSeal(wanted: string | undefined): void {
    const seal = (this.#isWhole && wanted) || NO_SEAL;
    // A file of no length has no seal either, and needs no room on the disk.
    if (!this.#write(Buffer.concat([Buffer.of(FORMAT), Buffer.from(seal)]), 0)) {
      ftruncateSync(this.#file, 0);
      [this.#isWhole, this.#hasGap, this.#sizeBytes] = [false, true, HEADER_BYTES];
    }
    if (this.#isSealedAsClosed) fsyncSync(this.#file);
    this.#isSealedAsClosed = seal === this.#seals.closed;
  }

  /** A full disk must not stop the fold. */
  #write(data: Buffer, offset: number): boolean {
    try {
      return writeSync(this.#file, data, 0, data.length, offset) === data.length;
    } catch {
      return false;
    }
  }
}

/** Ends at the first frame that is cut off or damaged. */
function* framesOf(content: Buffer): Generator<{ position: number; record: Buffer }> {
  if (content[0] !== FORMAT) return;
  for (let start = HEADER_BYTES; start + FRAME_BYTES <= content.length;) {
    const end = start + FRAME_BYTES + content.readUInt32BE(start + 4);
    if (end > content.length || crc32(content.subarray(start + 4, end)) !== content.readUInt32BE(start)) return;
    yield { position: content.readUIntBE(start + 8, 6), record: content.subarray(start + FRAME_BYTES, end) };
    start = end;
  }
}
