import type { IncomingMessage } from 'node:http';
import { TLSSocket } from 'node:tls';
import { digestOf } from '../../../common/digest.js';
import { LockstepError } from '../../../common/errors.js';
import { canonicalDigest, type Envelope, type HeaderBlock, type Outline } from '../../../common/soap/index.js';
import { unquote } from '../../../common/soap/media-type.js';
import { headerOf } from '../../../common/http/headers.js';
import { asTyped } from '../../../coordinator/request-ids.js';

/** The id that a stand-alone gateway offers. It counts only for a request that has none of its own. */
export const FALLBACK_ID_HEADER = 'lockstep-request-id';

const MAX_ID_CHARACTERS = 512;
const SECURITY_HEADER = '{http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd}Security';
/** What a client makes anew for each try, and what proves nothing of who it is. */
const FRESH_EACH_TIME = new Set(['Timestamp', 'Nonce', 'Created']);
const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

/** The id that the client chose, if it did. */
export function chosenId({ headers }: IncomingMessage, messageId?: string): string | undefined {
  const id = unquote(headerOf(headers, 'idempotency-key') ?? '') || messageId || headerOf(headers, FALLBACK_ID_HEADER);
  return id ? checkedId(id) : undefined;
}

export function checkedId(id: string): string {
  // The bytes of many a letter in UTF-8, such as those of "ß", would count as control characters.
  const typed = asTyped(id);
  if (typed.length <= MAX_ID_CHARACTERS && !/\p{Cc}/u.test(typed)) return id;
  throw new LockstepError(
    'bad-id',
    `An Idempotency-Key or MessageID may have up to ${MAX_ID_CHARACTERS} characters, and no control characters.`,
  );
}

/**
 * A digest of who asks: the Authorization header, the client certificate and the result of `securityProof`. The id is
 * its salt, so that the log does not show which requests share a password.
 */
export function credentialsOf({ headers, socket }: IncomingMessage, id: string, proof = ''): string {
  const certificate = socket instanceof TLSSocket ? socket.getPeerX509Certificate()?.fingerprint256 : undefined;
  return digestOf(JSON.stringify([id, headers.authorization ?? '', certificate ?? '', proof]));
}

/** A digest of the WS-Security tokens with their passwords and signatures; empty when there are none. */
export function securityProof({ headers }: Envelope, id: string): string {
  const tokens = headers
    .filter(isSecurity)
    .flatMap((block): unknown[] => (block.partial ? [block.digest] : lastingChildren(block)));
  return tokens.length === 0 ? '' : digestOf(JSON.stringify([id, tokens]));
}

function lastingChildren({ children }: Outline): unknown[] {
  return children
    .filter(({ local }) => !FRESH_EACH_TIME.has(local))
    .map((child) => {
      const attributes = [...child.attributes].filter(([name]) => name !== 'Id' && !name.endsWith('}Id')).sort();
      return [
        child.name,
        attributes,
        child.children.length > 0 ? child.text.trim() : child.text,
        lastingChildren(child),
      ];
    });
}

function isSecurity(block: HeaderBlock): boolean {
  return block.name === SECURITY_HEADER;
}

/** A digest of what is asked. Who asks is no part of it. */
export function fingerprintOf(service: string, operation: string, envelope: Envelope): string {
  return digestOf(JSON.stringify([service, operation, canonicalDigest(envelope, isSecurity)]));
}

export function traceparentOf({ headers }: IncomingMessage): string | undefined {
  const value = headerOf(headers, 'traceparent');
  return value !== undefined && TRACEPARENT.test(value) ? value : undefined;
}
