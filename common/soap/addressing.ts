import { uuidOf } from '../digest.js';
import { LockstepError } from '../errors.js';
import { escapeAttribute, escapeText, formatQName } from '../xml/index.js';
import type { HttpRequest, Reply, ReplyTo } from '../http/messages.js';
import { addHeaders, applyEdits, copyElement, removeElement, replaceText } from './edit.js';
import { childOf, type Envelope, type Head, type HeaderBlock } from './envelope.js';
import { ADDRESSING_2004, ADDRESSING_2005, isAddressing, MEDIA_TYPE, type SoapVersion } from './names.js';
import { scanHead } from './scan.js';
import { inVersion } from './versions.js';

export const ANONYMOUS = `${ADDRESSING_2005}/anonymous`;
const ANONYMOUS_2004 = `${ADDRESSING_2004}/role/anonymous`;
export const NONE = `${ADDRESSING_2005}/none`;
const MAX_ADDRESSING_CHARACTERS = 16 * 1024;

/** What the WS-Addressing headers of a request say. */
export interface Addressing {
  namespace: string;
  messageId?: string;
  action?: string;
  to?: string;
  reply: Endpoint;
  fault: Endpoint;
}

interface Endpoint {
  address: string;
  /** Its reference parameters, as header blocks. */
  parameters: string;
}

export function isAnonymous(address: string): boolean {
  return address === ANONYMOUS || address === ANONYMOUS_2004;
}

/** Whether a message for this address takes a connection of its own. */
export function isCallback(address: string): boolean {
  return !isAnonymous(address) && address !== NONE;
}

export function readAddressing(envelope: Envelope): Addressing | undefined {
  const namespace = envelope.headers.find(isAddressing)?.namespace;
  if (namespace === undefined) return undefined;
  // An engine that passes a message on writes its own blocks after those that came with the message.
  const last = (local: string) =>
    envelope.headers.findLast((block) => block.local === local && block.namespace === namespace);
  const reply = endpointOf(envelope, last('ReplyTo')) ?? { address: ANONYMOUS, parameters: '' };
  return {
    namespace,
    messageId: last('MessageID')?.text.trim() || undefined,
    action: last('Action')?.text.trim(),
    to: last('To')?.text.trim() || undefined,
    reply,
    fault: endpointOf(envelope, last('FaultTo')) ?? reply,
  };
}

function endpointOf({ bytes, root, header }: Envelope, block: HeaderBlock | undefined): Endpoint | undefined {
  const address = childOf(block, 'Address')?.text.trim();
  if (!block || !header || !address) return undefined;
  const marker = formatQName({ namespace: ADDRESSING_2005, local: 'IsReferenceParameter' });
  let parameters = '';
  for (const list of block.children.filter(
    ({ local }) => local === 'ReferenceParameters' || local === 'ReferenceProperties',
  )) {
    for (const parameter of list.children) {
      const attributes = new Map(parameter.attributes);
      if (block.namespace === ADDRESSING_2005) attributes.set(marker, 'true');
      parameters += copyElement(bytes, [root, header, block, list], parameter, attributes).toString();
      if (parameters.length > MAX_ADDRESSING_CHARACTERS) break;
    }
  }
  if (address.length + parameters.length > MAX_ADDRESSING_CHARACTERS) {
    throw new LockstepError(
      'bad-addressing',
      `wsa:${block.local} is longer than ${MAX_ADDRESSING_CHARACTERS} characters.`,
    );
  }
  return { address, parameters };
}

/** Header blocks with text, in the order given. */
export function addressingBlocks(namespace: string, values: Record<string, string>): string {
  const declaration = `xmlns:wsa="${escapeAttribute(namespace)}"`;
  return Object.entries(values)
    .map(([local, value]) => `<wsa:${local} ${declaration}>${escapeText(value)}</wsa:${local}>`)
    .join('');
}

/** Where the engine wrote its own address for the partner and a random id, puts the real address and the stable id. */
export function readdress(envelope: Head, to: string, messageId: string): Buffer {
  const edits = Object.entries({ To: to, MessageID: messageId }).flatMap(([local, value]) => {
    const block = envelope.headers.findLast((each) => each.local === local && each.namespace === ADDRESSING_2005);
    return block ? [replaceText(block, value)] : [];
  });
  return applyEdits(envelope.bytes, edits);
}

/** Marks a message as the reply to a request. It is a pure function, so every leader sends the same bytes. */
export function relateReply(replyTo: ReplyTo, envelope: Head): { address: string; action: string; bytes: Buffer } {
  const { namespace, relatesTo } = replyTo;
  const faultAction = namespace === ADDRESSING_2005 ? `${namespace}/soap/fault` : `${namespace}/fault`;
  const [address, action, parameters] = envelope.fault
    ? [replyTo.faultAddress, faultAction, replyTo.faultParameters]
    : [replyTo.address, replyTo.action, replyTo.parameters];
  const to = isAnonymous(address) && namespace === ADDRESSING_2004 ? ANONYMOUS_2004 : address;
  const blocks = addressingBlocks(namespace, {
    To: to,
    Action: action,
    MessageID: uuidOf(`reply to ${relatesTo}`),
    RelatesTo: relatesTo,
  });
  // A process that answers with the message it received would send the request's own addressing back.
  const echoed = envelope.headers.filter((block) => block.namespace === namespace).map(removeElement);
  return { address, action, bytes: applyEdits(envelope.bytes, [...echoed, addHeaders(envelope, blocks + parameters)]) };
}

/** The request that carries a reply to its ReplyTo or FaultTo. Nothing when the reply is not to be sent that way. */
export function addressReply(
  replyTo: ReplyTo,
  reply: Reply<Buffer>,
): { address: string; request: HttpRequest<Buffer> } | undefined {
  const envelope = scanHead(inVersion(scanHead(reply.body), replyTo.version));
  const { address, action, bytes } = relateReply(replyTo, envelope);
  if (!isCallback(address)) return undefined;
  return { address, request: soapRequest(bytes, action, replyTo.version) };
}

export function soapRequest(body: Buffer, action: string, version: SoapVersion = '1.1'): HttpRequest<Buffer> {
  const contentType = `${MEDIA_TYPE[version]}; charset=UTF-8`;
  const quoted = `"${action.replace(/[^ !#-[\]-~]+/g, (text) => encodeURIComponent(text))}"`;
  const headers: Record<string, string> =
    version === '1.1'
      ? { 'content-type': contentType, soapaction: quoted }
      : { 'content-type': `${contentType}; action=${quoted}` };
  return { method: 'POST', path: '', headers, body };
}
