/**
 * The envelope of a backup file: a signature, one byte of format, and then frames. A frame is its kind, its length, a
 * CRC-32 of those two, its content, and the SHA-256 of the whole file so far. So a reader can trust each frame as it
 * comes, and notices one that is missing or out of place.
 *
 * With a group key, the frames of rows and blobs are sealed, and a `seal` frame follows each other section. The context
 * of both is that same digest, so nothing can be altered or moved without the key. The digests need no key.
 */
import { createHash, type Hash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { LockstepError } from '../../common/errors.js';
import { keyIdOf, SEAL_BYTES, type GroupKey } from '../sealing/group-key.js';

const CLEAR_FORMAT = 1;
/** The format of a sealed file. */
export const BACKUP_FORMAT = 2;
const SIGNATURE = Buffer.from('LOCKSTEP-BACKUP\n');
const MAX_CONTENT_BYTES = 256 * 1024;
const HEAD_BYTES = 9;
const CHECKED_HEAD_BYTES = 5;
const DIGEST_BYTES = 32;
/** Set in the kind of a frame whose section goes on in the next. */
const CONTINUED = 0x80;

/** A kind is stored as its place in this list. */
const KINDS = ['header', 'rows', 'blobName', 'blob', 'end', 'failure', 'seal'] as const;
export type Kind = (typeof KINDS)[number];
const SEALED_KINDS: Kind[] = ['rows', 'blobName', 'blob', 'seal'];

function contextOf(soFar: Hash, flags: number): string {
  return `backup ${soFar.copy().digest('hex')} ${flags}`;
}

export interface Frame {
  kind: Kind;
  content: Buffer;
  isContinued: boolean;
}

export class FrameWriter {
  readonly #hash = createHash('sha256');
  readonly #key?: GroupKey;

  constructor(key?: GroupKey) {
    this.#key = key;
  }

  begin(): Buffer {
    const preamble = Buffer.concat([SIGNATURE, Buffer.of(this.#key ? BACKUP_FORMAT : CLEAR_FORMAT)]);
    this.#hash.update(preamble);
    return preamble;
  }

  /** The frames of one section, which may have any size. */
  *section(kind: Kind, data: Buffer): Generator<Buffer> {
    const key = SEALED_KINDS.includes(kind) ? this.#key : undefined;
    let offset = 0;
    do {
      const part = data.subarray(offset, (offset += MAX_CONTENT_BYTES - (key ? SEAL_BYTES : 0)));
      const flags = KINDS.indexOf(kind) | (offset < data.length ? CONTINUED : 0);
      const content = key?.seal(part, contextOf(this.#hash, flags)) ?? part;
      const head = Buffer.alloc(HEAD_BYTES);
      head.writeUInt8(flags);
      head.writeUInt32BE(content.length, 1);
      head.writeUInt32BE(crc32(head.subarray(0, CHECKED_HEAD_BYTES)), CHECKED_HEAD_BYTES);
      yield Buffer.concat([head, content, this.#hash.update(head).update(content).copy().digest()]);
    } while (offset < data.length);
    if (this.#key && !key) yield* this.section('seal', Buffer.alloc(0));
  }
}

/** Gives the key of a sealed file, or throws. If it gives nothing, sealed frames are passed on as they are. */
export type KeyFinder = (id: string) => GroupKey | undefined;

/** Throws `not-a-backup`, `newer-format`, `backup-cut-off` or `backup-damaged`, with `name` in the message. */
export class FrameReader {
  /** How much has been read. */
  offset = 0;
  /** Known once the first seal has been read. */
  keyId?: string;
  readonly #keyFor: KeyFinder;
  #key?: GroupKey;
  readonly #name: string;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #hash = createHash('sha256');
  #unread: Buffer = Buffer.alloc(0);

  constructor(source: AsyncIterable<Buffer>, name: string, keyFor: KeyFinder) {
    this.#keyFor = keyFor;
    this.#chunks = source[Symbol.asyncIterator]();
    this.#name = name;
  }

  /** Resolves with the file's format. */
  async begin(): Promise<number> {
    const signature = await this.#takeUpTo(SIGNATURE.length);
    if (!signature.equals(SIGNATURE.subarray(0, signature.length))) {
      throw new LockstepError('not-a-backup', `${this.#name} is not a Lockstep backup, or its beginning is damaged.`);
    }
    const formatByte = await this.#take(1);
    const format = formatByte.readUInt8();
    if (format > BACKUP_FORMAT) throw this.newer(`has backup format ${format}, and this one knows ${BACKUP_FORMAT}`);
    this.#hash.update(signature).update(formatByte);
    return format;
  }

  async next(): Promise<Frame> {
    const head = await this.#take(HEAD_BYTES);
    const [flags, length] = [head.readUInt8(), head.readUInt32BE(1)];
    const kind = KINDS[flags & ~CONTINUED];
    const isSound = crc32(head.subarray(0, CHECKED_HEAD_BYTES)) === head.readUInt32BE(CHECKED_HEAD_BYTES);
    if (!isSound || !kind || length > MAX_CONTENT_BYTES) throw this.damaged('a frame does not match its checksum');
    const content = await this.#take(length);
    const context = contextOf(this.#hash, flags);
    const digest = this.#hash.update(head).update(content).copy().digest();
    if (!digest.equals(await this.#take(DIGEST_BYTES))) throw this.damaged('a frame does not match its checksum');
    return { kind, content: this.#open(kind, content, context), isContinued: (flags & CONTINUED) !== 0 };
  }

  async requireEnd(): Promise<void> {
    if ((await this.#takeUpTo(1)).length > 0) throw this.damaged('something follows its end');
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  damaged(why: string): LockstepError {
    return new LockstepError('backup-damaged', `${this.#name} is damaged before byte ${this.offset}: ${why}.`);
  }

  newer(why: string): LockstepError {
    return new LockstepError('newer-format', `${this.#name} needs a newer Lockstep: it ${why}.`);
  }

  #open(kind: Kind, content: Buffer, context: string): Buffer {
    if (kind === 'seal' && this.keyId === undefined) {
      this.keyId = keyIdOf(content);
      if (this.keyId === undefined) throw this.damaged('its seal names no key');
      this.#key = this.#keyFor(this.keyId);
    }
    const clear = this.#key && SEALED_KINDS.includes(kind) ? this.#key.open(content, context) : content;
    if (!clear) throw this.damaged('it was altered after it was encrypted');
    return clear;
  }

  async #take(length: number): Promise<Buffer> {
    const bytes = await this.#takeUpTo(length);
    if (bytes.length === length) return bytes;
    throw new LockstepError('backup-cut-off', `${this.#name} is cut off: it ends early, after ${this.offset} bytes.`);
  }

  async #takeUpTo(length: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let missing = length; missing > 0;) {
      if (this.#unread.length === 0) {
        const next = await this.#chunks.next();
        if (next.done) break;
        this.#unread = next.value;
      }
      const part = this.#unread.subarray(0, missing);
      this.#unread = this.#unread.subarray(part.length);
      parts.push(part);
      missing -= part.length;
      this.offset += part.length;
    }
    return Buffer.concat(parts);
  }
}
