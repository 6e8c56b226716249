/**
 * Under TLS 1.3 a client ends its handshake before the server has judged its certificate. A request that is written at
 * once and then turned away would look like one that may have arrived.
 */
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { BoundedMap } from '../../common/bounded-map.js';
import { NeverArrived } from './exchange.js';

const VERDICT_TIMEOUT_MS = 500;
/** For a server that is known to send no ticket. */
const BRIEF_TIMEOUT_MS = 20;
const MAX_HOSTS = 1000;

/** Only a handshake ends with these. TLS 1.3 has no renegotiation, and Node offers no authentication after it. */
const HANDSHAKE_ALERT =
  /_ALERT_(ACCESS_DENIED|(BAD|UNSUPPORTED)_CERTIFICATE|CERTIFICATE_(EXPIRED|REQUIRED|REVOKED|UNKNOWN)|DECRYPT_ERROR|HANDSHAKE_FAILURE|UNKNOWN_CA)$/;

/** Waits for servers to take or refuse the client's certificate. */
export class Verdicts {
  readonly #ticketless = new BoundedMap<string, true>(MAX_HOSTS);

  /**
   * A server that took it sends a session ticket, as a rule, and one that did not hangs up. Rejects in the second
   * case, before any request has been written.
   */
  async accepted(socket: Socket, host: string): Promise<void> {
    if (!awaitsVerdict(socket)) return;
    await new Promise<void>((resolve, reject) => {
      const settle = (error?: NodeJS.ErrnoException) => {
        clearTimeout(timer);
        socket.off('session', ticketed).off('error', settle).off('end', hungUp).off('close', hungUp);
        if (!error) return resolve();
        socket.destroy();
        reject(new Error(refusalOf(error)));
      };
      // Node reports a ticket in the middle of a read, and a write made there would never leave.
      const ticketed = () => setImmediate(settle);
      const hungUp = () => settle(new Error('it hung up'));
      const timer = setTimeout(
        () => {
          this.#ticketless.set(host, true);
          settle();
        },
        this.#ticketless.has(host) ? BRIEF_TIMEOUT_MS : VERDICT_TIMEOUT_MS,
      );
      socket.once('session', ticketed).on('error', settle).on('end', hungUp).on('close', hungUp);
      socket.once('session', () => this.#ticketless.delete(host));
    });
  }
}

/** Makes a verdict that came late the proof that it is. Only for a connection on which no response has begun. */
export function explainLateVerdict(socket: Socket): ((error: NodeJS.ErrnoException) => Error) | undefined {
  if (!awaitsVerdict(socket)) return undefined;
  return (error) => (HANDSHAKE_ALERT.test(error.code ?? '') ? new NeverArrived(refusalOf(error)) : error);
}

/** A client learns of signature algorithms only from a server that asks for its certificate. */
function awaitsVerdict(socket: Socket): boolean {
  return socket instanceof TLSSocket && socket.getProtocol() === 'TLSv1.3' && socket.getSharedSigalgs().length > 0;
}

function refusalOf({ code, message }: NodeJS.ErrnoException): string {
  return `the partner asked for a client certificate, and ended the TLS handshake (${code ?? message})`;
}
