import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { invariant } from '../../common/errors.js';
import type { Secret } from '../config/secret.js';
import type { Frame } from './frames.js';
import { MAX_SECRETS } from './secrets.js';

const PROOF_BYTES = 32;

export interface Identity {
  group: string;
  id: string;
  /** Differs each time the process starts. */
  startId: string;
}

const word = z.string().regex(/^[\w.-]{1,64}$/);
/** The start id goes under the name that the first release sends. */
const helloSchema = z
  .object({ group: word, id: word, incarnation: word, nonce: word })
  .transform(({ group, id, incarnation }): Identity => ({ group, id, startId: incarnation }));

export interface HandshakeOptions {
  self: Identity;
  /** Any of them is valid. */
  secrets: Secret<string[]>;
  /** A dialler can offer only one secret, so it takes the next with each try. */
  turn?: number;
  /** The id that must answer, on the side that dialled. */
  dialled?: string;
  /** Equal at both ends of one TLS connection, so that a proof cannot be relayed to another. */
  channel: () => Buffer;
  send: (kind: 'hello' | 'proof', payload: Buffer) => void;
}

/**
 * Both sides send a hello with a fresh nonce, then prove the secret over both hellos and their role. The dialler
 * proves first, so a stranger who connects gets nothing to guess the secret from.
 *
 * Later each side proves all its secrets whenever they change. So a link lasts for as long as the two have any in common.
 */
export class Handshake {
  readonly #options: HandshakeOptions;
  readonly #hello: Buffer;
  #theirs?: { hello: Buffer; identity: Identity };
  #theirProofs: Buffer[] = [];
  #provenSecrets?: string[];
  #verdict?: { secrets: string[]; isShared: boolean };

  constructor(options: HandshakeOptions) {
    this.#options = options;
    const { group, id, startId } = options.self;
    this.#hello = Buffer.from(
      JSON.stringify({ group, id, incarnation: startId, nonce: randomBytes(24).toString('hex') }),
    );
    if (options.dialled) options.send('hello', this.#hello);
  }

  /** Returns who the other side is, once proven. Throws the reason to refuse it. */
  take({ kind, payload }: Frame): Identity | undefined {
    const { dialled, send, turn = 0 } = this.#options;
    const secrets = this.#options.secrets();
    if (kind !== (this.#theirs ? 'proof' : 'hello')) throw new Error(`it sent a ${kind} out of turn`);
    if (!this.#theirs) {
      this.#theirs = { hello: payload, identity: this.#identify(payload) };
      if (dialled) send('proof', this.#proof('own', secrets[turn % secrets.length] ?? ''));
      else send('hello', this.#hello);
      return undefined;
    }
    this.#theirProofs = [payload];
    const shared = this.#sharedAmong(secrets);
    if (shared === undefined) throw new Error('it has another peer.secret');
    if (!dialled) send('proof', this.#proof('own', shared));
    return this.#theirs.identity;
  }

  /** The proofs of all of this side's secrets, or nothing if they have been given out before. */
  newProofs(): Buffer | undefined {
    const secrets = this.#options.secrets();
    if (secrets === this.#provenSecrets) return undefined;
    this.#provenSecrets = secrets;
    return Buffer.concat(secrets.map((secret) => this.#proof('own', secret)));
  }

  takeProofs(proofs: Buffer): void {
    const length = Math.min(MAX_SECRETS, Math.floor(proofs.length / PROOF_BYTES));
    this.#theirProofs = Array.from({ length }, (_, n) => Buffer.copyBytesFrom(proofs, n * PROOF_BYTES, PROOF_BYTES));
    this.#verdict = undefined;
  }

  get sharesSecret(): boolean {
    const secrets = this.#options.secrets();
    if (this.#verdict?.secrets !== secrets)
      this.#verdict = { secrets, isShared: this.#sharedAmong(secrets) !== undefined };
    return this.#verdict.isShared;
  }

  #sharedAmong(secrets: string[]): string | undefined {
    return secrets.find((secret) => {
      const expected = this.#proof('theirs', secret);
      return this.#theirProofs.some((proof) => proof.length === PROOF_BYTES && timingSafeEqual(proof, expected));
    });
  }

  #identify(hello: Buffer): Identity {
    const { self, dialled } = this.#options;
    let identity;
    try {
      identity = helloSchema.parse(JSON.parse(hello.toString()));
    } catch {
      throw new Error('its hello cannot be read');
    }
    if (identity.group !== self.group) throw new Error(`it belongs to the group ${identity.group}`);
    if (identity.id === self.id) throw new Error(`it has this sidecar's own id, ${self.id}`);
    if (dialled && identity.id !== dialled) throw new Error(`it is ${identity.id}, not ${dialled}`);
    return identity;
  }

  #proof(side: 'own' | 'theirs', secret: string): Buffer {
    const { dialled, channel } = this.#options;
    const theirHello = this.#theirs?.hello;
    invariant(theirHello, 'a proof follows both hellos');
    const role = (side === 'own') === Boolean(dialled) ? 'dialler' : 'listener';
    const hellos = dialled ? [this.#hello, theirHello] : [theirHello, this.#hello];
    const transcript = [role, ...[...hellos, channel()].map((part) => part.toString('hex'))].join(' ');
    return createHmac('sha256', secret).update(transcript).digest();
  }
}
