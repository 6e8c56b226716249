import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { LockstepError, messageOf } from '../../common/errors.js';
import { LATEST_LEVEL } from '../../common/levels.js';
import type { Codec } from '../codec.js';
import type { BlobRef } from '../messages.js';
import type { Row } from '../ports.js';
import { requireKey, type Keyring } from '../sealing/keyring.js';
import { BACKUP_FORMAT, FrameReader, type Frame } from './frames.js';
import { sectionCodecs, type BackupHeader } from './sections.js';

/** SQLite holds no larger row. */
const MAX_SECTION_BYTES = 1024 ** 3;

/** What a backup holds. The last four count what has been read. */
export interface BackupContents extends BackupHeader {
  format: number;
  /** The id of the group key that it is encrypted with. */
  key?: string;
  /** It is encrypted, and was checked only by its checksums. `rows` and `receipts` are then not counted. */
  isUnopened?: true;
  /** Whether a majority of the voters was found to have the same state. False until the end has been read. */
  confirmed: boolean;
  rows: number;
  receipts: number;
  blobsRead: number;
  bytes: number;
}

/** Is given only what has passed its checksum. The file is known to be whole only once reading has ended. */
export interface BackupSink {
  /** `unopened` checks a sealed file as far as that is possible without its key. */
  keys?: Keyring | 'unopened';
  rows?(rows: Row[]): void;
  /** Without it, no blob is held in memory. */
  blob?(ref: BlobRef, data: Buffer): Promise<void>;
  /** It may throw to end the reading. */
  progress?(soFar: BackupContents): void;
}

/** Throws as `readBackup` does, or `cannot-read`. */
export function readBackupFile(file: string, sink?: BackupSink): Promise<BackupContents> {
  return readBackup(chunksOf(file), file, sink);
}

async function* chunksOf(file: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(file) as AsyncIterable<Buffer>;
  } catch (error) {
    throw new LockstepError('cannot-read', `${file} cannot be read: ${messageOf(error)}.`, { cause: error });
  }
}

/** Checks every byte. Throws as `FrameReader` does, or `missing-key` or `wrong-key`. */
export async function readBackup(
  source: AsyncIterable<Buffer>,
  name: string,
  sink: BackupSink = {},
): Promise<BackupContents> {
  const { keys } = sink;
  const frames = new FrameReader(source, name, (id) => (keys === 'unopened' ? undefined : requireKey(keys, id, name)));
  try {
    return await new SectionReader(frames, name, sink).readAll();
  } finally {
    await frames.close();
  }
}

class SectionReader {
  readonly #frames: FrameReader;
  readonly #name: string;
  readonly #sink: BackupSink;

  constructor(frames: FrameReader, name: string, sink: BackupSink) {
    this.#frames = frames;
    this.#name = name;
    this.#sink = sink;
  }

  async readAll(): Promise<BackupContents> {
    const frames = this.#frames;
    const format = await frames.begin();
    const header = await this.#decode(await this.#next('header'), sectionCodecs.header);
    const isSealed = format === BACKUP_FORMAT;
    const isUnopened = isSealed && this.#sink.keys === 'unopened';
    if (isSealed) await this.#next('seal');
    if (header.level > LATEST_LEVEL) {
      throw frames.newer(`is of a group at level ${header.level}, and this one runs levels up to ${LATEST_LEVEL}`);
    }
    const contents: BackupContents = {
      format,
      ...(isSealed && { key: frames.keyId }),
      ...(isUnopened && { isUnopened }),
      confirmed: false,
      ...header,
      rows: 0,
      receipts: 0,
      blobsRead: 0,
      bytes: frames.offset,
    };
    for (;;) {
      this.#sink.progress?.(contents);
      const frame = await this.#next('rows', 'blobName', 'end', ...(isUnopened ? (['blob'] as const) : []));
      if (frame.kind === 'end') {
        contents.confirmed = (await this.#decode(frame, sectionCodecs.end)).confirmed;
        break;
      }
      if (isUnopened) {
        if (frame.kind === 'blobName') contents.blobsRead += 1;
      } else if (frame.kind === 'rows') {
        const rows = await this.#decode(frame, sectionCodecs.rows);
        contents.rows += rows.length;
        contents.receipts += rows.filter(({ table }) => table === 'receipt').length;
        this.#sink.rows?.(rows);
      } else {
        await this.#readBlob(await this.#decode(frame, sectionCodecs.blobName));
        contents.blobsRead += 1;
      }
      contents.bytes = frames.offset;
    }
    if (isSealed) await this.#next('seal');
    if (contents.blobsRead !== header.blobs) throw frames.damaged('it lacks a blob');
    await frames.requireEnd();
    return { ...contents, bytes: frames.offset };
  }

  async #readBlob(ref: BlobRef): Promise<void> {
    const hash = createHash('sha256');
    const parts: Buffer[] = [];
    for await (const part of this.#partsOf(await this.#next('blob'))) {
      hash.update(part);
      if (this.#sink.blob) parts.push(part);
    }
    if (hash.digest('hex') !== ref.blob) throw this.#frames.damaged('a blob does not match its name');
    await this.#sink.blob?.(ref, Buffer.concat(parts));
  }

  async #decode<T>(first: Frame, codec: Codec<T>): Promise<T> {
    const parts: Buffer[] = [];
    for await (const part of this.#partsOf(first)) parts.push(part);
    try {
      return codec.decode(Buffer.concat(parts));
    } catch (error) {
      const isNewer = error instanceof LockstepError && error.code === 'newer-format';
      throw isNewer
        ? this.#frames.newer('has a section of a later format')
        : this.#frames.damaged('a section cannot be read');
    }
  }

  async *#partsOf(first: Frame): AsyncGenerator<Buffer> {
    let sizeBytes = 0;
    for (let frame = first; ; frame = await this.#next(first.kind)) {
      sizeBytes += frame.content.length;
      if (sizeBytes > MAX_SECTION_BYTES) throw this.#frames.damaged('a section is too large');
      yield frame.content;
      if (!frame.isContinued) return;
    }
  }

  async #next(...expected: Frame['kind'][]): Promise<Frame> {
    const frame = await this.#frames.next();
    if (frame.kind === 'failure') {
      throw new LockstepError(
        'backup-cut-off',
        `${this.#name} is cut off, since its sidecar gave up: ${frame.content.toString()}`,
      );
    }
    if (!expected.includes(frame.kind)) throw this.#frames.damaged('its sections are out of order');
    return frame;
  }
}
