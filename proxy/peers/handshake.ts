import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import type { Frame } from './frames.js';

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
  secret: string;
  /** The id that must answer, on the side that dialled. */
  dialled?: string;
  /** Equal at both ends of one TLS connection, so that a proof cannot be relayed to another. */
  channel: () => Buffer;
  send: (kind: 'hello' | 'proof', payload: Buffer) => void;
}

/**
 * Both sides send a hello with a fresh nonce, then prove the secret over both hellos and their role. The dialler
 * proves first, so a stranger who connects gets nothing to guess the secret from.
 */
export class Handshake {
  readonly #options: HandshakeOptions;
  readonly #hello: Buffer;
  #theirs?: { hello: Buffer; identity: Identity };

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
    const { dialled, send } = this.#options;
    if (kind !== (this.#theirs ? 'proof' : 'hello')) throw new Error(`it sent a ${kind} out of turn`);
    if (!this.#theirs) {
      this.#theirs = { hello: payload, identity: this.#identify(payload) };
      if (dialled) send('proof', this.#proof('dialler', payload));
      else send('hello', this.#hello);
      return undefined;
    }
    const expected = this.#proof(dialled ? 'listener' : 'dialler', this.#theirs.hello);
    if (payload.length !== expected.length || !timingSafeEqual(payload, expected)) {
      throw new Error('it has another peer.secret');
    }
    if (!dialled) send('proof', this.#proof('listener', this.#theirs.hello));
    return this.#theirs.identity;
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

  #proof(role: 'dialler' | 'listener', theirHello: Buffer): Buffer {
    const { secret, dialled, channel } = this.#options;
    const hellos = dialled ? [this.#hello, theirHello] : [theirHello, this.#hello];
    const transcript = [role, ...[...hellos, channel()].map((part) => part.toString('hex'))].join(' ');
    return createHmac('sha256', secret).update(transcript).digest();
  }
}
