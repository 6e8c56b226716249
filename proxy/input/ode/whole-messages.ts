/** The engine's side of `common/soap/whole-message.ts`. */
import { CONTEXT_HEADERS } from '../../../common/sites.js';
import * as soap from '../../../common/soap/index.js';
import * as whole from '../../../common/soap/whole-message.js';
import { parseXml } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';

const OWN_HEADERS: string[] = [...Object.values(CONTEXT_HEADERS), whole.WHOLE_HEADER];

/**
 * A process writes a whole message as text, after a word that says whether its binding can carry it. This makes XML of
 * that text, without the start context, which differs between replicas.
 */
export function withWholeMessageRead(bytes: Buffer): Buffer {
  const head = bytes.includes(whole.WHOLE_HEADER) ? soap.scanHead(bytes) : undefined;
  const block = head && whole.wholeBlockOf(head);
  if (!head || !block) return bytes;
  const [, isBindable, text] = /^(true|false) (?:<\?xml[^>]*>)?(.*)$/s.exec(whole.readBlock(head, block).ownText) ?? [];
  // Any other came with a request, and says nothing of this message.
  if (text === undefined) return soap.applyEdits(bytes, [soap.removeElement(block)]);
  const { root: message } = parseXml(text);
  for (const child of message.elements())
    if (whole.isHeader(child) && OWN_HEADERS.includes(child.local)) child.remove();
  return soap.applyEdits(bytes, [soap.replaceElement(block, whole.wholeHeader(message, isBindable === 'false'))]);
}

/** A reply for a caller who is no peer: what the binding carries, or else the fault that ODE gives when it cannot. */
export function boundReplyOf(reply: Reply<Buffer>): Reply<Buffer> | undefined {
  const envelope = reply.body.includes(whole.WHOLE_HEADER) ? soap.scanEnvelope(reply.body) : undefined;
  const block = envelope && whole.wholeBlockOf(envelope);
  if (!envelope || !block) return undefined;
  if (whole.isUnbindable(envelope)) {
    const reason = 'The binding cannot carry the reply: a part for a header is not set as one, or a header is text.';
    return soap.faultReply({ code: 'Server', reason, detail: '' });
  }
  return { ...reply, body: soap.applyEdits(reply.body, soap.removeHeaders(envelope, [block])) };
}

/** The header with the whole message, as XML that stands alone. Empty when the envelope has none. */
export function wholeHeaderIn(bytes: Buffer): string {
  const head = bytes.includes(whole.WHOLE_HEADER) ? soap.scanHead(bytes) : undefined;
  const message = head && whole.wholeMessageIn(head);
  return message ? whole.wholeHeader(message) : '';
}
