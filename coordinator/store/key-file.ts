import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Database } from 'better-sqlite3';
import { z } from 'zod';
import { codec } from '../codec.js';
import { bytes } from '../messages.js';
import { keyIdOf, type GroupKey } from '../sealing/group-key.js';
import { isKeyError, requireKey, type Keyring } from '../sealing/keyring.js';
import { NAME_SECRET_BYTES, Names } from '../sealing/row-names.js';
import { hasBlobs } from './blobs.js';
import { readPosition } from './database.js';
import { damaged, syncDirectoryNow, type Disk } from './disk.js';

export const KEY_FILE = 'store.keys';
const CONTEXT = 'store keys';

const contentSchema = z.object({
  nameSecret: bytes,
  /** The keys besides the present one that some row, blob or record of the journal may still need. */
  earlier: z.array(z.string()),
  /** The group's log was seen to be sealed, so one in clear is not the group's. */
  hasSealedLog: z.boolean(),
});
type Content = z.infer<typeof contentSchema>;
const contentCodec = codec("store's key file", contentSchema);

/** Nothing for a store in clear. One that is still blank takes whatever keys it is given, so a wrong one does no harm. */
export function keyFileFor(database: Database, disk: Disk, keys: Keyring | undefined): KeyFile | undefined {
  const { directory } = disk;
  const isBlank = readPosition(database, directory) === 0 && !hasBlobs(directory);
  if (KeyFile.exists(directory)) {
    try {
      return KeyFile.read(disk, keys);
    } catch (error) {
      if (!isBlank || !isKeyError(error)) throw error;
      rmSync(join(directory, KEY_FILE));
    }
  }
  if (isBlank) return keys && KeyFile.create(disk, keys);
  const value = database.prepare<[], Buffer>('SELECT value FROM rows LIMIT 1').pluck().get();
  if (Buffer.isBuffer(value) && keyIdOf(value)) throw damaged(directory, `it is encrypted, and ${KEY_FILE} is missing`);
  return undefined;
}

/** Says that a store is sealed, and with which keys. It holds no group key, and is itself sealed with the present one. */
export class KeyFile {
  readonly names: Names;
  readonly #disk: Disk;
  readonly #keys: Keyring;
  #key: GroupKey;
  #content: Content;

  static exists(directory: string): boolean {
    return existsSync(join(directory, KEY_FILE));
  }

  static create(disk: Disk, keys: Keyring): KeyFile {
    const content = { nameSecret: randomBytes(NAME_SECRET_BYTES), earlier: [], hasSealedLog: false };
    const file = new KeyFile(disk, keys, keys.first, content);
    file.#write(keys.first, content);
    return file;
  }

  /** Throws `missing-key` or `wrong-key` unless the keyring opens everything in the store. */
  static read(disk: Disk, keys: Keyring | undefined): KeyFile {
    const what = `The store in ${disk.directory}`;
    const sealed = readFileSync(join(disk.directory, KEY_FILE));
    const id = keyIdOf(sealed);
    const key = id === undefined ? undefined : requireKey(keys, id, what);
    const clear = key?.open(sealed, CONTEXT);
    if (!keys || !key || !clear) throw damaged(disk.directory, `${KEY_FILE} has been altered`);
    const content = contentCodec.decode(clear);
    for (const earlier of content.earlier) requireKey(keys, earlier, `Part of the store in ${disk.directory}`);
    return new KeyFile(disk, keys, key, content);
  }

  constructor(disk: Disk, keys: Keyring, key: GroupKey, content: Content) {
    this.#disk = disk;
    this.#keys = keys;
    this.#key = key;
    this.#content = content;
    this.names = new Names(content.nameSecret);
  }

  /** What is written now is sealed with it. */
  get key(): GroupKey {
    return this.#key;
  }

  get earlier(): string[] {
    return this.#content.earlier;
  }

  get hasSealedLog(): boolean {
    return this.#content.hasSealedLog;
  }

  /** Nothing for bytes in clear, or with a key that this store does not use. */
  keyOf(sealed: Buffer): GroupKey | undefined {
    const id = keyIdOf(sealed);
    if (id === this.#key.id) return this.#key;
    return id !== undefined && this.earlier.includes(id) ? this.#keys.find(id) : undefined;
  }

  /** The keys of this moment, for a reader of rows that outlasts them. */
  frozen(): Pick<KeyFile, 'keyOf'> {
    const keys = [this.#key, ...this.earlier.map((id) => this.#keys.find(id))];
    return { keyOf: (sealed) => keys.find((key) => key?.id === keyIdOf(sealed)) };
  }

  /** Takes the key that the log is sealed with. Throws `disk-full`, and then changes nothing. */
  follow(key: GroupKey): void {
    if (key.id === this.#key.id && this.hasSealedLog) return;
    const earlier = [...this.earlier, this.#key.id].filter((id) => id !== key.id);
    this.#write(key, { ...this.#content, earlier, hasSealedLog: true });
  }

  /** Says that everything in the store is sealed with the present key. */
  forgetEarlier(): void {
    this.#write(this.#key, { ...this.#content, earlier: [] });
  }

  #write(key: GroupKey, content: Content): void {
    const path = join(this.#disk.directory, KEY_FILE);
    this.#disk.guard(() => {
      writeFileSync(`${path}.new`, key.seal(contentCodec.encode(content), CONTEXT), { mode: 0o600, flush: true });
      renameSync(`${path}.new`, path);
      syncDirectoryNow(this.#disk.directory);
    });
    this.#key = key;
    this.#content = content;
  }
}
