/** How a client's sequence begins, is found again, and ends. */
import { LockstepError } from '../../../common/errors.js';
import { parseXml, writeElement, type XmlElement } from '../../../common/xml/index.js';
import type { EntryOf } from '../../../coordinator/entries.js';
import type { Reply } from '../../../coordinator/messages.js';
import type { InboundSequence } from '../../../coordinator/model.js';
import { isAnonymous, isCallback } from '../../../common/soap/addressing.js';
import { ADDRESSING_2005, copyElement } from '../../../common/soap/index.js';
import { endpoint, field, RELIABLE } from '../../../common/soap/reliable.js';
import { checkedId, credentialsOf } from '../client/identity.js';
import type { Invocation } from '../client/invoke.js';
import { quoted, refused } from '../client/rejections.js';
import { acknowledgementOf, respond, SequenceFault } from './answers.js';

const MAX_REQUEST_BYTES = 16 * 1024;

export async function take({ requests }: Invocation, id: string, step: EntryOf<'sequence'>['step']): Promise<void> {
  const refusal = await requests.sequences.take(id, step);
  if (refusal) throw refused(refusal);
}

/** Another gateway may have made the sequence a moment ago, so this one reads up to the log's end before it says no. */
export async function requireSequence(invocation: Invocation, id: string, isFresh = false): Promise<InboundSequence> {
  const { incoming, requests } = invocation;
  if (isFresh || !requests.sequences.find(id)) await take(invocation, checkedId(id), { kind: 'read' });
  const sequence = requests.sequences.find(id);
  if (sequence?.credentials === credentialsOf(incoming.request, id)) return sequence;
  throw unknownSequence(id);
}

export function unknownSequence(id: string): SequenceFault {
  return new SequenceFault('UnknownSequence', 'The sequence has ended, never existed, or has other credentials.', id);
}

/** Answers a message whose body belongs to the protocol. */
export async function manageSequence(invocation: Invocation): Promise<Reply<Buffer>> {
  const request = readRequest(invocation);
  const refusal = forbiddenAddress(invocation, invocation.message.addressing?.reply.address);
  if (refusal) throw new LockstepError('address-not-allowed', refusal);
  if (request.local === 'CreateSequence') return createSequence(invocation, request);
  const kind = ({ CloseSequence: 'close', TerminateSequence: 'terminate' } as const)[request.local];
  if (typeof kind !== 'string') throw new LockstepError('unknown-operation', `There is no wsrm:${request.local}.`);
  const id = textOf(request, 'Identifier') ?? '';
  const before = await requireSequence(invocation, id);
  // Terminating again is answered as the first time was, since that answer may have been lost.
  if (before.state === 'terminated' && kind === 'close') throw unknownSequence(id);
  await take(invocation, id, { kind });
  const blocks = acknowledgementOf(invocation.requests.sequences.find(id) ?? before);
  return respond(invocation, `${request.local}Response`, field('Identifier', id), blocks);
}

async function createSequence(invocation: Invocation, request: XmlElement): Promise<Reply<Buffer>> {
  const { incoming, message, requests, gatewayUrl } = invocation;
  const { addressing } = message;
  const acksTo = endpointOf(request.element(RELIABLE, 'AcksTo'));
  if (!acksTo) throw new SequenceFault('CreateSequenceRefused', 'wsrm:AcksTo must hold an address.');
  const refusal = forbiddenAddress(invocation, acksTo.address);
  if (refusal) throw new SequenceFault('CreateSequenceRefused', refusal);

  // Replies are numbered only on the caller's own connection.
  const offered = request.element(RELIABLE, 'Offer');
  const offer = isAnonymous(acksTo.address) ? textOf(offered, 'Identifier') : undefined;
  const id = requests.sequences.idFor(credentialsOf(incoming.request, addressing?.messageId ?? requests.newId()));
  const credentials = credentialsOf(incoming.request, id);
  await take(invocation, id, { kind: 'create', terms: { credentials, acksTo, offer } });
  const sequence = requests.sequences.find(id);
  if (sequence?.state !== 'open') {
    const why = sequence ? 'This MessageID made a sequence that has ended.' : 'The group has maxSequences sequences.';
    throw new SequenceFault('CreateSequenceRefused', why);
  }

  const expires = textOf(request, 'Expires');
  const here = endpoint(
    'AcksTo',
    addressing?.namespace ?? ADDRESSING_2005,
    addressing?.to ?? gatewayUrl + incoming.path,
  );
  const content =
    field('Identifier', id) +
    (expires ? field('Expires', expires) : '') +
    field('IncompleteSequenceBehavior', 'DiscardFollowingFirstGap') +
    (sequence.offer === undefined ? '' : `<wsrm:Accept>${here}</wsrm:Accept>`);
  return respond(invocation, 'CreateSequenceResponse', content);
}

function readRequest({ message: { envelope } }: Invocation): XmlElement {
  const { bytes, root, body, payload = body } = envelope;
  if (payload.end - payload.start <= MAX_REQUEST_BYTES) return parseXml(copyElement(bytes, [root, body], payload)).root;
  throw new LockstepError('too-complex', `A wsrm:${payload.local} may have up to ${MAX_REQUEST_BYTES} bytes.`);
}

function textOf(parent: XmlElement | undefined, local: string): string | undefined {
  return parent?.element(RELIABLE, local)?.text.trim() || undefined;
}

function endpointOf(reference: XmlElement | undefined): InboundSequence['acksTo'] | undefined {
  const child = (local: string) => reference?.elements().find((each) => each.local === local);
  const address = child('Address')?.text.trim();
  const parameters = child('ReferenceParameters')?.elements().map(writeElement).join('') ?? '';
  return address && parameters.length <= MAX_REQUEST_BYTES ? { address, parameters } : undefined;
}

function forbiddenAddress({ requests }: Invocation, address: string | undefined): string | undefined {
  if (address === undefined || !isCallback(address) || requests.allows(address)) return undefined;
  return `The address ${quoted(address)} is not allowed. An operator can add it to allowedAddresses.`;
}
