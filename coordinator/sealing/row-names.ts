/** A row's key can give away as much as its value. These tables are stored under names that do not. */
import { createCipheriv, createDecipheriv, createHmac, createSecretKey, type KeyObject } from 'node:crypto';
import { invariant } from '../../common/errors.js';

/**
 * Which part of a table's keys is an id that a user chose, or a digest of users' data, which could be guessed.
 * `head` is the part before the first "/". Rows with one head keep their order, and can be scanned by it. Any other
 * order of these tables differs from one store to the next, so the fold must not depend on it.
 */
export const HIDDEN_PARTS: Record<string, 'whole' | 'head' | undefined> = {
  request: 'whole',
  receipt: 'whole',
  applied: 'whole',
  restoredCall: 'whole',
  purged: 'whole',
  keptBlob: 'whole',
  blobSharer: 'whole',
  sequence: 'whole',
  replyNumber: 'whole',
  correlation: 'head',
  mention: 'head',
};

export const NAME_SECRET_BYTES = 64;
/** 132 bits. */
const HASH_CHARACTERS = 22;
/** The time in an id that a gateway made up. It stays in front, so that such rows still reach the disk in order. */
const MADE_AT = /^[0-9a-z]{8}(?=-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$)/;
const NO_IV = Buffer.alloc(16);

/** Each store has a random secret of its own for this, so names need not change when the group key does. */
export class Names {
  readonly #ofRows: KeyObject;
  readonly #ofBlobs: KeyObject;

  constructor(secret: Buffer) {
    this.#ofRows = createSecretKey(secret.subarray(0, NAME_SECRET_BYTES / 2));
    this.#ofBlobs = createSecretKey(secret.subarray(NAME_SECRET_BYTES / 2));
  }

  ofRow(table: string, key: string): string {
    const part = HIDDEN_PARTS[table];
    if (!part) return key;
    const slash = part === 'head' ? key.indexOf('/') : -1;
    const end = slash === -1 ? key.length : slash;
    const hash = createHmac('sha256', this.#ofRows)
      .update(`${table}/${key.slice(0, end)}`)
      .digest('base64url');
    return (MADE_AT.exec(key)?.[0] ?? '') + hash.slice(0, HASH_CHARACTERS) + key.slice(end);
  }

  ofPrefix(table: string, prefix: string): string {
    const part = HIDDEN_PARTS[table];
    if (!part || prefix === '') return prefix;
    invariant(part === 'head' && prefix.includes('/'), 'a scan does not look into the hidden part of a key');
    return this.ofRow(table, prefix);
  }

  /** A sweep must get from a file's name back to the digest, so this is a cipher and not a hash. */
  ofBlob(digest: string): string {
    return createCipheriv('aes-256-cbc', this.#ofBlobs, NO_IV).setAutoPadding(false).update(digest, 'hex', 'hex');
  }

  digestOf(name: string): string {
    return createDecipheriv('aes-256-cbc', this.#ofBlobs, NO_IV).setAutoPadding(false).update(name, 'hex', 'hex');
  }
}
