/** Sends calls, by the real way out, to one server on loopback. The path tells that server whom each was meant for. */
import type { AttemptResult, Partners, Sending } from '../../replica/ports/partners.js';
import { LOOPBACK } from '../ports.js';

const ORIGIN = /^https?:\/\/[^/?#]*/i;
const RELAYED = /http:\/\/127\.0\.0\.1:\d+\/~([\da-f]+)~/g;

export async function relay(real: Partners, sending: Sending, port: number): Promise<AttemptResult<Buffer>> {
  const origin = ORIGIN.exec(sending.address)?.[0];
  if (origin === undefined) return { kind: 'neverReached', reason: 'the address is no HTTP URL' };
  const address = `http://${LOOPBACK}:${port}/~${Buffer.from(origin).toString('hex')}~${sending.address.slice(origin.length)}`;
  // Each field is named, so that one that is added later and chooses a route cannot take the call elsewhere.
  const { to, messageId, keyed, contract, unitFormat, request, traceparent, timeoutMs, maxReplyBytes } = sending;
  return real.send({
    ...{ address, to, messageId, keyed, contract, unitFormat, request, traceparent, timeoutMs, maxReplyBytes },
    transport: withoutProxy(sending).transport,
    mayStart: () => sending.mayStart(),
  });
}

export function withoutProxy(sending: Sending): Sending {
  return { ...sending, transport: { ...sending.transport, proxy: undefined } };
}

/** Puts the original addresses back in a URL or a message. */
export function withoutRelay(text: string): string {
  return text.replace(RELAYED, (_, origin: string) => Buffer.from(origin, 'hex').toString());
}
