import { uuidOf } from '../../../common/digest.js';
import { LockstepError } from '../../../common/errors.js';
import { parseXml } from '../../../common/xml/index.js';
import type { HttpRequest } from '../../../coordinator/messages.js';
import type { SequenceMessage } from '../../../coordinator/model.js';
import { addressingBlocks, ANONYMOUS, readAddressing, soapRequest } from '../../../common/soap/addressing.js';
import * as soap from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import * as wire from '../../../common/soap/reliable.js';
import { ACCEPTED, classify } from '../partner/classify.js';
import { bad, rejectionIn } from '../partner/responses.js';
import { classifyEnvelope, envelopeOf, lackOfSoap } from '../partner/soap-answer.js';
import type { PartnerClient, PartnerRequest, PartnerResponse } from '../../http/partner-client.js';
import type { AttemptResult, Opening, Sending } from '../../../replica/ports/partners.js';

const KEPT_REPLY_COUNTS = 1000;
const TERMINATE_TIMEOUT_MS = 1000;
/** A partner that has the request may still be working on it, so its reply is asked for this often. */
const TRIES_FOR_A_REPLY = 5;
const SEQUENCE_IS_GONE = ['UnknownSequence', 'SequenceTerminated', 'SequenceClosed', 'MessageNumberRollover'];
const REPLACED_HEADERS = ['To', 'Action', 'MessageID'];

type Result = AttemptResult<Buffer>;
type Heard =
  Exclude<Result, { kind: 'answered' }> | { kind: 'answered'; response: PartnerResponse; envelope?: soap.Envelope };

/** The source of reliable sequences toward partners. Everything comes back on the connection that asked for it. */
export class ReliableSource {
  /** By offered sequence, the last reply that came. Forgetting it only lets the partner keep its replies for longer. */
  readonly #repliesHeard = new Map<string, number>();

  readonly #client: PartnerClient;

  constructor(client: PartnerClient) {
    this.#client = client;
  }

  /** The call's own message has not left yet, so no failure here can have reached the partner's business. */
  async open(sending: PartnerRequest, offer: string, abandoned?: SequenceMessage): Promise<Opening> {
    if (abandoned) {
      const content = wire.field('Identifier', abandoned.id) + wire.field('LastMsgNumber', abandoned.number);
      await this.#ask({ ...sending, timeoutMs: TERMINATE_TIMEOUT_MS }, 'TerminateSequence', content, abandoned.id);
    }
    const here = (local: string) => wire.endpoint(local, soap.ADDRESSING_2005, ANONYMOUS);
    const offered = `<wsrm:Offer>${wire.field('Identifier', offer)}${here('Endpoint')}</wsrm:Offer>`;
    const hasReplies = sending.contract?.operations.some(({ oneWay }) => !oneWay);
    const heard = await this.#ask(sending, 'CreateSequence', here('AcksTo') + (hasReplies ? offered : ''), offer);
    const id = heard.kind === 'answered' && heard.envelope ? createdId(heard.envelope) : undefined;
    if (id) return { kind: 'opened', id };
    const rejection = heard.kind === 'answered' && rejectionIn(heard.response);
    if (rejection) return { kind: 'refused', ...rejection };
    if (heard.kind === 'refused') return heard;
    const why = heard.kind === 'answered' ? describe(heard) : heard.reason;
    return { kind: 'neverReached', reason: `no reliable sequence could be created: ${why}` };
  }

  async send(sending: PartnerRequest, message: NonNullable<Sending['sequence']>): Promise<Result> {
    const heard = await this.#exchange(sending, await this.#inSequence(sending, message));
    if (heard.kind !== 'answered') return heard;
    const { envelope } = heard;
    const rejection = rejectionIn(heard.response);
    if (rejection) return { kind: 'badAnswer', ...rejection };
    if (envelope && SEQUENCE_IS_GONE.includes(wire.faultNameOf(envelope) ?? '')) {
      const reason = `the partner no longer has the sequence (${wire.faultNameOf(envelope)})`;
      return { kind: message.earlierTries === 0 ? 'neverReached' : 'noAnswer', reason, endsSequence: true };
    }
    const { oneWay, replyElement } = sending.contract?.operation ?? {};
    const isEmptyReply = replyElement === undefined && envelope && wire.blocksNamed(envelope, 'Sequence').length > 0;
    if (envelope && (envelope.payload || isEmptyReply)) {
      this.#countReply(envelope, message.offer);
      const result = await forProcess(heard.response, envelope, sending);
      if (result.kind === 'answered' && !oneWay) return result;
      // A fault is the partner's last word on a message that it has taken. Otherwise it may yet take it.
      const endsSequence = await this.#isAcknowledged(sending, message, envelope);
      if (result.kind !== 'answered') return { ...result, endsSequence };
    }
    if (!(await this.#isAcknowledged(sending, message, envelope))) {
      return { kind: 'noAnswer', reason: `it was not acknowledged: ${describe(heard)}` };
    }
    if (oneWay) return ACCEPTED;
    const reason = 'the partner has acknowledged the request, and does not send its reply again';
    return { kind: 'badAnswer', reason, endsSequence: message.earlierTries >= TRIES_FOR_A_REPLY };
  }

  async #inSequence(sending: PartnerRequest, { id, number, offer }: SequenceMessage): Promise<HttpRequest<Buffer>> {
    const { request, address, messageId, contract } = sending;
    const envelope = await soap.scanEnvelopeInTurns(request.body);
    const action =
      contract?.operation.soapAction || readAddressing(envelope)?.action || `urn:${contract?.operation.name}`;
    const replies = this.#repliesHeard.get(offer);
    const blocks =
      addressingBlocks(soap.ADDRESSING_2005, { To: address, Action: action, MessageID: messageId }) +
      wire.sequenceBlock(id, number, envelope.version) +
      ackRequest(id) +
      (replies ? wire.acknowledgementBlock(offer, [[1, replies]]) : '');
    const replaced = envelope.headers.filter(
      (block) => soap.isAddressing(block) && REPLACED_HEADERS.includes(block.local),
    );
    const body = soap.applyEdits(envelope.bytes, [
      ...replaced.map(soap.removeElement),
      soap.addHeaders(envelope, blocks),
    ]);
    return { ...request, body };
  }

  async #isAcknowledged(sending: PartnerRequest, { id, number }: SequenceMessage, envelope?: soap.Envelope) {
    if (envelope && wire.acknowledges(envelope, id, number)) return true;
    const heard = await this.#ask(sending, 'AckRequested', undefined, sending.messageId, ackRequest(id));
    return heard.kind === 'answered' && heard.envelope !== undefined && wire.acknowledges(heard.envelope, id, number);
  }

  #countReply(envelope: soap.Envelope, offer: string): void {
    const number = Number(wire.textOf(wire.blocksNamed(envelope, 'Sequence')[0], 'MessageNumber'));
    if (this.#repliesHeard.size >= KEPT_REPLY_COUNTS) this.#repliesHeard.clear();
    if (Number.isSafeInteger(number)) this.#repliesHeard.set(offer, number);
  }

  /** A message of the protocol, with the call's HTTP headers, since those may hold its credentials. */
  #ask(sending: PartnerRequest, local: string, content: string | undefined, seed: string, blocks = ''): Promise<Heard> {
    const { headers } = sending.request;
    const version = parseMediaType(headers['content-type']).essence === soap.MEDIA_TYPE['1.2'] ? '1.2' : '1.1';
    const addressing = { To: sending.address, Action: wire.actionOf(local), MessageID: uuidOf(`${local} ${seed}`) };
    const body = content === undefined ? '' : wire.element(local, content);
    const bytes = soap.buildEnvelope(body, addressingBlocks(soap.ADDRESSING_2005, addressing) + blocks, version);
    const request = soapRequest(bytes, addressing.Action, version);
    const kept = Object.entries(headers).filter(([name]) => name !== 'idempotency-key' && name !== 'soapaction');
    // It does no business, so it may outlast the attempt's lease.
    const mayStart = () => true;
    return this.#exchange(
      { ...sending, mayStart },
      { ...request, headers: { ...Object.fromEntries(kept), ...request.headers } },
    );
  }

  async #exchange(sending: PartnerRequest, request: HttpRequest<Buffer>): Promise<Heard> {
    const read = (response: PartnerResponse) =>
      envelopeOf(response, sending).catch((error: unknown) => {
        if (error instanceof LockstepError) return undefined;
        throw error;
      });
    const isEnough = async (response: PartnerResponse) => (await read(response)) !== undefined;
    const result = await this.#client.send({ ...sending, request }, isEnough);
    return result.kind === 'answered' ? { ...result, envelope: await read(result.response) } : result;
  }
}

function ackRequest(id: string): string {
  return wire.element('AckRequested', wire.field('Identifier', id));
}

function createdId({ bytes, payload }: soap.Envelope): string | undefined {
  if (!payload || !wire.isReliable(payload) || payload.local !== 'CreateSequenceResponse') return undefined;
  const [response] = parseXml(bytes).root.descendants(wire.RELIABLE, payload.local);
  const id = response?.element(wire.RELIABLE, 'Identifier')?.text.trim();
  return id && id.length <= 1000 ? id : undefined;
}

/** The reply without the headers that only the sequence needed. */
async function forProcess(
  response: PartnerResponse,
  envelope: soap.Envelope,
  sending: PartnerRequest,
): Promise<Result> {
  const operation = sending.contract?.operation;
  if (!operation || operation.oneWay) return classify(response, sending);
  const lack = lackOfSoap(response);
  if (lack) return bad(response, lack);
  const own = envelope.headers.filter((block) => wire.isReliable(block) || soap.isAddressing(block));
  const bytes = soap.applyEdits(envelope.bytes, soap.removeHeaders(envelope, own));
  return classifyEnvelope(response, await soap.scanEnvelopeInTurns(bytes), operation);
}

function describe({ response, envelope }: Extract<Heard, { kind: 'answered' }>): string {
  const fault = envelope?.fault && (wire.faultNameOf(envelope) ?? envelope.fault.code);
  return `the partner answered HTTP ${response.status}${fault ? ` with the fault ${fault.slice(0, 100)}` : ''}`;
}
