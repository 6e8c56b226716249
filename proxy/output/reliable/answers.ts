/** What the gateway says in the protocol itself, as opposed to what processes reply. */
import { randomUUID } from 'node:crypto';
import { escapeText } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';
import type { InboundSequence } from '../../../coordinator/model.js';
import {
  addressingBlocks,
  ANONYMOUS,
  isCallback,
  soapRequest,
  type Addressing,
} from '../../../common/soap/addressing.js';
import {
  addHeaders,
  ADDRESSING_2005,
  applyEdits,
  buildEnvelope,
  buildFault,
  scanEnvelope,
  soapReply,
} from '../../../common/soap/index.js';
import * as wire from '../../../common/soap/reliable.js';
import { accepted } from '../client/form.js';
import type { Invocation } from '../client/invoke.js';
import { CAUSE_HEADER } from '../client/rejections.js';

type Endpoint = Addressing['reply'];
const ON_CONNECTION: Endpoint = { address: ANONYMOUS, parameters: '' };

export class SequenceFault extends Error {
  constructor(
    readonly subcode: 'UnknownSequence' | 'SequenceClosed' | 'MessageNumberRollover' | 'CreateSequenceRefused',
    reason: string,
    readonly sequence?: string,
    /** Header blocks that go with it. */
    readonly blocks = '',
  ) {
    super(reason);
  }
}

export function acknowledgementOf({ id, delivered, early, state }: InboundSequence): string {
  const ranges: wire.Range[] = delivered > 0 ? [[1, delivered]] : [];
  for (const { number } of early) {
    const last = ranges.at(-1);
    if (last?.[1] === number - 1) last[1] = number;
    else ranges.push([number, number]);
  }
  return wire.acknowledgementBlock(id, ranges, state !== 'open');
}

/** An acknowledgement on its own, at the sequence's AcksTo. Losing it costs only a retransmission. */
export function acknowledge(invocation: Invocation, sequences: InboundSequence[]): Promise<Reply<Buffer>> {
  const to = sequences[0]?.acksTo ?? ON_CONNECTION;
  const blocks = sequences.filter(({ acksTo }) => acksTo.address === to.address).map(acknowledgementOf);
  return say(invocation, to, { Action: wire.actionOf('SequenceAcknowledgement') }, blocks.join(''), '');
}

/** The response to CreateSequence, CloseSequence or TerminateSequence. */
export function respond(invocation: Invocation, local: string, content: string, blocks = ''): Promise<Reply<Buffer>> {
  const to = invocation.message.addressing?.reply ?? ON_CONNECTION;
  return say(invocation, to, relatedAction(invocation, local), blocks, wire.element(local, content));
}

export function faultFor(invocation: Invocation, { subcode, message, sequence, blocks }: SequenceFault): Reply<Buffer> {
  const { version } = invocation.message.envelope;
  const detail = sequence === undefined ? undefined : wire.element('Identifier', escapeText(sequence));
  const inHeader = version === '1.1' && sequence !== undefined;
  const parts = inHeader ? {} : { subcode: { namespace: wire.RELIABLE, local: subcode }, detail };
  const fault = scanEnvelope(buildFault({ code: 'Client', reason: message, ...parts }, version));
  const named = wire.element(
    'SequenceFault',
    `${wire.field('FaultCode', `wsrm:${subcode}`)}<wsrm:Detail>${detail}</wsrm:Detail>`,
  );
  const headers = addressed(invocation, ON_CONNECTION, relatedAction(invocation, 'fault')) + (inHeader ? named : '');
  const reply = soapReply(500, applyEdits(fault.bytes, [addHeaders(fault, headers + blocks)]), version);
  return { ...reply, headers: { ...reply.headers, [CAUSE_HEADER]: 'reliable-messaging' } };
}

async function say(
  invocation: Invocation,
  to: Endpoint,
  addressing: { Action: string },
  blocks: string,
  body: string,
): Promise<Reply<Buffer>> {
  const { message, requests, incoming } = invocation;
  const { version } = message.envelope;
  const bytes = buildEnvelope(body, addressed(invocation, to, addressing) + blocks, version);
  if (!isCallback(to.address)) return soapReply(200, bytes, version);
  await requests.sequences.post(to.address, soapRequest(bytes, addressing.Action, version));
  return accepted(incoming.form);
}

function relatedAction({ message: { addressing } }: Invocation, local: string): { Action: string } {
  return { Action: wire.actionOf(local), ...(addressing?.messageId && { RelatesTo: addressing.messageId }) };
}

function addressed({ message }: Invocation, { address, parameters }: Endpoint, values: { Action: string }): string {
  const namespace = message.addressing?.namespace ?? ADDRESSING_2005;
  return addressingBlocks(namespace, { To: address, MessageID: `urn:uuid:${randomUUID()}`, ...values }) + parameters;
}
