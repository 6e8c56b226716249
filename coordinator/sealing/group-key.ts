/** Encrypts and authenticates bytes with AES-256-GCM. This is the only file that knows the layout of sealed bytes. */
import { createCipheriv, createDecipheriv, createHmac, createSecretKey, randomBytes } from 'node:crypto';
import type { CipherGCM, DecipherGCM, KeyObject } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

export const KEY_BYTES = 32;
/** The first byte. Records and rows in clear begin with their level, which is far lower. */
const SEALED_FORMAT = 0xe1;
const ID_END = 1 + 6;
const SALT_END = ID_END + 16;
const HEAD_BYTES = SALT_END + 4;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
export const SEAL_BYTES = HEAD_BYTES + TAG_BYTES;

const MESSAGES_A_SALT = 2 ** 24;
const MAX_KEPT_SUBKEYS = 256;
/** About a millisecond of work. */
const SLICE_BYTES = 1024 * 1024;

/** The id of the key that sealed these bytes. Nothing if they are in clear. */
export function keyIdOf(bytes: Buffer): string | undefined {
  return bytes[0] === SEALED_FORMAT && bytes.length >= SEAL_BYTES ? bytes.toString('hex', 1, ID_END) : undefined;
}

/**
 * GCM must never meet one nonce twice under one key, and all sidecars share the group key for years. So each process
 * derives a key of its own from a random salt, and counts its messages. Salt and count go in front of each message.
 *
 * A `context` says what the bytes are and where they belong. They open only with the same one.
 */
export class GroupKey {
  /** Safe to show: it tells nothing of the key. */
  readonly id: string;
  readonly #secret: Buffer;
  readonly #subkeys = new Map<string, KeyObject>();
  #sealing?: { salt: Buffer; subkey: KeyObject; count: number };

  constructor(secret: Buffer) {
    this.#secret = secret;
    this.id = this.#derive('id', Buffer.alloc(0)).toString('hex', 0, ID_END - 1);
  }

  seal(clear: Buffer, context: string): Buffer {
    const { head, cipher } = this.#begin(context);
    return Buffer.concat([head, cipher.update(clear), cipher.final(), cipher.getAuthTag()]);
  }

  /** Nothing if the bytes were altered, or sealed with another key or context. */
  open(sealed: Buffer, context: string): Buffer | undefined {
    const decipher = this.#decipherFor(sealed, context);
    if (!decipher) return undefined;
    const clear = decipher.update(sealed.subarray(HEAD_BYTES, -TAG_BYTES));
    return isAuthentic(decipher) ? clear : undefined;
  }

  /** As `seal`, with pauses for the event loop. */
  async sealLarge(clear: Buffer, context: string): Promise<Buffer> {
    const { head, cipher } = this.#begin(context);
    const sealed = Buffer.alloc(clear.length + SEAL_BYTES);
    head.copy(sealed);
    await inSlices(cipher, clear, sealed.subarray(HEAD_BYTES));
    cipher.final();
    cipher.getAuthTag().copy(sealed, sealed.length - TAG_BYTES);
    return sealed;
  }

  async openLarge(sealed: Buffer, context: string): Promise<Buffer | undefined> {
    const decipher = this.#decipherFor(sealed, context);
    if (!decipher) return undefined;
    const clear = Buffer.alloc(sealed.length - SEAL_BYTES);
    await inSlices(decipher, sealed.subarray(HEAD_BYTES, -TAG_BYTES), clear);
    return isAuthentic(decipher) ? clear : undefined;
  }

  #begin(context: string): { head: Buffer; cipher: CipherGCM } {
    if (!this.#sealing || this.#sealing.count >= MESSAGES_A_SALT) {
      const salt = randomBytes(SALT_END - ID_END);
      this.#sealing = { salt, subkey: this.#subkeyFor(salt), count: 0 };
    }
    const head = Buffer.allocUnsafe(HEAD_BYTES);
    head.writeUInt8(SEALED_FORMAT);
    head.write(this.id, 1, 'hex');
    this.#sealing.salt.copy(head, ID_END);
    head.writeUInt32BE(this.#sealing.count++, SALT_END);
    const cipher = createCipheriv('aes-256-gcm', this.#sealing.subkey, head.subarray(-NONCE_BYTES));
    return { head, cipher: cipher.setAAD(Buffer.from(context)) };
  }

  #decipherFor(sealed: Buffer, context: string): DecipherGCM | undefined {
    if (keyIdOf(sealed) !== this.id) return undefined;
    const subkey = this.#subkeyFor(sealed.subarray(ID_END, SALT_END));
    return createDecipheriv('aes-256-gcm', subkey, sealed.subarray(HEAD_BYTES - NONCE_BYTES, HEAD_BYTES))
      .setAAD(Buffer.from(context))
      .setAuthTag(sealed.subarray(-TAG_BYTES));
  }

  #subkeyFor(salt: Buffer): KeyObject {
    const name = salt.toString('latin1');
    let subkey = this.#subkeys.get(name);
    if (subkey) return subkey;
    if (this.#subkeys.size >= MAX_KEPT_SUBKEYS) this.#subkeys.clear();
    this.#subkeys.set(name, (subkey = createSecretKey(this.#derive('subkey', salt))));
    return subkey;
  }

  #derive(purpose: string, salt: Buffer): Buffer {
    return createHmac('sha256', this.#secret).update(`lockstep ${purpose}\n`).update(salt).digest();
  }
}

function isAuthentic(decipher: DecipherGCM): boolean {
  try {
    decipher.final();
    return true;
  } catch {
    return false;
  }
}

async function inSlices(cipher: CipherGCM | DecipherGCM, from: Buffer, to: Buffer): Promise<void> {
  for (let start = 0; start < from.length; start += SLICE_BYTES) {
    if (start > 0) await nextTurn();
    cipher.update(from.subarray(start, start + SLICE_BYTES)).copy(to, start);
  }
}
