/** The gateway as the destination of a client's reliable sequence. It acknowledges only what it reads from the log. */
import { LockstepError } from '../../../common/errors.js';
import { hasReceived } from '../../../coordinator/fold/sequences.js';
import type { Reply } from '../../../coordinator/messages.js';
import type { InboundSequence } from '../../../coordinator/model.js';
import { isCallback } from '../../../common/soap/addressing.js';
import {
  applyEdits,
  removeHeaders,
  scanEnvelopeInTurns,
  type Envelope,
  type Outline,
} from '../../../common/soap/index.js';
import { blocksNamed, isReliable, sequenceBlock, textOf } from '../../../common/soap/reliable.js';
import { accepted } from '../client/form.js';
import { invoke, type Invocation } from '../client/invoke.js';
import { isClientsMistake, refused } from '../client/rejections.js';
import { acknowledge, acknowledgementOf, faultFor, SequenceFault } from './answers.js';
import { manageSequence, requireSequence, take, unknownSequence } from './lifecycle.js';

const MAX_ACKNOWLEDGEMENTS = 16;

export function speaksReliably({ headers, payload }: Envelope): boolean {
  return headers.some(isReliable) || (payload !== undefined && isReliable(payload));
}

export async function invokeReliably(invocation: Invocation): Promise<Reply<Buffer>> {
  const { envelope } = invocation.message;
  const [place] = blocksNamed(envelope, 'Sequence');
  try {
    if (envelope.payload && isReliable(envelope.payload)) return await manageSequence(invocation);
    if (place) return await receive(await withoutProtocol(invocation), place);
    // Replies are kept for the group's retention time, so a client's acknowledgement of them changes nothing.
    if (envelope.payload) return await invoke(await withoutProtocol(invocation));
    return await answerAckRequests(invocation);
  } catch (error) {
    if (error instanceof SequenceFault) return faultFor(invocation, error);
    throw error;
  }
}

async function answerAckRequests(invocation: Invocation): Promise<Reply<Buffer>> {
  const asked = blocksNamed(invocation.message.envelope, 'AckRequested').slice(0, MAX_ACKNOWLEDGEMENTS);
  if (asked.length === 0) return accepted(invocation.incoming.form);
  const find = async (block: Outline) => unended(await requireSequence(invocation, textOf(block, 'Identifier'), true));
  return acknowledge(invocation, await Promise.all(asked.map(find)));
}

async function receive(invocation: Invocation, place: Outline): Promise<Reply<Buffer>> {
  const { incoming, message, requests } = invocation;
  const [id, number] = [textOf(place, 'Identifier'), numberOf(place)];
  const before = unended(await requireSequence(invocation, id));
  const current = () => requests.sequences.find(id) ?? before;
  const isReceived = () => hasReceived(current(), number);
  const isOnConnection = !isCallback(before.acksTo.address);
  const acknowledgement = () => (isOnConnection ? acknowledgementOf(current()) : '');
  if (number <= before.delivered && requests.sequences.replyNumber(id, number) === undefined) {
    return acknowledge(invocation, [before]);
  }

  incoming.form.blocks = () => {
    const replyNumber = requests.sequences.replyNumber(id, number);
    const isNumbered = before.offer !== undefined && replyNumber !== undefined;
    return (isNumbered ? sequenceBlock(before.offer!, replyNumber, message.envelope.version) : '') + acknowledgement();
  };
  const run = () => invoke({ ...invocation, sequence: { id, number } });
  try {
    if (!isReceived()) requireOpen(before);
    let reply = await run();
    if (!isReceived()) {
      // Its id has run before, outside this sequence. The number must be used up all the same.
      await take(invocation, id, { kind: 'skip', number, hasReply: reply.body.length > 0 });
      reply = await run();
    }
    if (reply.body.length === 0) return await acknowledge(invocation, [current()]);
    if (!isOnConnection) await acknowledge(invocation, [current()]);
    return reply;
  } catch (error) {
    incoming.form.blocks = acknowledgement;
    if (!(error instanceof LockstepError) || isReceived()) throw error;
    requireOpen(unended(current()));
    // Sending it again would fail again, and keep every later message waiting.
    if (isClientsMistake(error)) await take(invocation, id, { kind: 'skip', number, hasReply: false });
    throw error.code === 'timeout' ? refused('overloaded') : error;
  }
}

function numberOf(place: Outline): number {
  const text = textOf(place, 'MessageNumber');
  if (!/^\+?0*[1-9]\d*$/.test(text)) {
    throw new LockstepError('bad-sequence', 'wsrm:MessageNumber must be a whole number from 1.');
  }
  if (Number.isSafeInteger(Number(text))) return Number(text);
  throw new SequenceFault('MessageNumberRollover', 'The message number is too large.', textOf(place, 'Identifier'));
}

function unended(sequence: InboundSequence): InboundSequence {
  if (sequence.state === 'terminated') throw unknownSequence(sequence.id);
  return sequence;
}

function requireOpen(sequence: InboundSequence): void {
  if (sequence.state === 'open') return;
  const reason = 'The sequence is closed, and takes no new messages.';
  throw new SequenceFault('SequenceClosed', reason, sequence.id, acknowledgementOf(sequence));
}

/** A process never sees these headers, and they differ from one transmission to the next. */
async function withoutProtocol(invocation: Invocation): Promise<Invocation> {
  const { message } = invocation;
  const edits = removeHeaders(message.envelope, message.envelope.headers.filter(isReliable));
  const envelope = await scanEnvelopeInTurns(applyEdits(message.envelope.bytes, edits));
  return { ...invocation, message: { ...message, envelope } };
}
