/** Calls between the group's own processes. They enter the log as requests, under the call's id, and so run once. */
import { digestOf } from '../../../common/digest.js';
import { invariant, LockstepError, messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import type { ProvidedOperation, ProvidedService } from '../../../common/manifest.js';
import { serviceUrl } from '../../../common/service-paths.js';
import { LOCKSTEP_NAMESPACE, TOO_DEEP_FAULT } from '../../../common/sites.js';
import { readAddressing, readdress, soapRequest } from '../../../common/soap/addressing.js';
import { fromUtf8, toUtf8 } from '../../../common/soap/charset.js';
import * as soap from '../../../common/soap/index.js';
import { parseMediaType, unquote } from '../../../common/soap/media-type.js';
import { charsetOf } from '../../../common/soap/unpack.js';
import { WHOLE_HEADER, wholeBlockOf } from '../../../common/soap/whole-message.js';
import { formatQName } from '../../../common/xml/index.js';
import { TOO_DEEP, type HttpRequest, type Reply } from '../../../coordinator/messages.js';
import type { AttemptResult, Partners, Sending } from '../../../replica/ports/partners.js';
import type { Refusal, Requests } from '../../../replica/ports/requests.js';
import { keysOf, sessionOf } from '../client/correlation.js';
import { actionFor, checkMessage, findOperation, findTarget } from '../client/dispatch.js';
import { forEngine } from '../client/intake.js';
import { refused } from '../client/rejections.js';
import { ACCEPTED } from '../partner/classify.js';
import { classifyEnvelope } from '../partner/soap-answer.js';
import { faultForPeer, inferredLayout, namedFault, replyForPeer, requestForPeer } from './peer-messages.js';

type Result = AttemptResult<Buffer>;
type Inner = NonNullable<Sending['inner']>;

const TOO_DEEP_NAME = formatQName({ namespace: LOCKSTEP_NAMESPACE, local: TOO_DEEP });

const FAILURES: Record<Refusal, Exclude<Result['kind'], 'answered'>> = {
  unknownService: 'neverReached',
  overloaded: 'neverReached',
  diskFull: 'neverReached',
  groupFull: 'neverReached',
  instanceFull: 'neverReached',
  unavailable: 'neverReached',
  noMajority: 'noAnswer',
  timeout: 'noAnswer',
  suspended: 'noAnswer',
  idConflict: 'badAnswer',
  noReply: 'badAnswer',
  noInstance: 'badAnswer',
  purged: 'badAnswer',
};

/** A call as its callee is to get it. */
interface Arrival {
  service: ProvidedService;
  operation: ProvidedOperation;
  body: Buffer;
  /** The callee's session that it names. */
  session?: string;
  /** What the caller makes of the callee's reply or fault. */
  judge(reply: Reply<Buffer>, envelope: soap.Envelope): Result;
}

export interface InnerOptions {
  /** Takes every call that leaves the group. */
  outside: Partners;
  requests(): Requests;
  ownGateway: string;
  logger: Logger;
}

/** The way to partners, where the group's own processes are partners too. */
export function withInnerCalls(options: InnerOptions): Partners {
  const { outside, ownGateway, logger } = options;
  const route = (sending: Sending): Promise<Result> => {
    const { inner, contract } = sending;
    if (!inner) return outside.send(asBound(sending));
    // Only the gateway itself reads what the HTTP binding writes.
    if (contract?.binding !== 'soap')
      return outside.send({ ...sending, address: serviceUrl(ownGateway, inner.target) });
    return sendInside(options, sending, inner);
  };
  return {
    async send(sending) {
      try {
        return await route(sending);
      } catch (error) {
        // The message of an error may quote the payload.
        if (error instanceof LockstepError) return failureOf(error);
        logger.error({ messageId: sending.messageId, error: messageOf(error) }, 'a call could not be handled');
        return { kind: 'badAnswer', reason: "the message could not be handled; see the leader's log" };
      }
    },
    verify: (sending, verification) => outside.verify(asBound(sending), verification),
    openSequence: (...terms) => outside.openSequence(...terms),
    close: () => outside.close(),
  };
}

function failureOf({ code }: LockstepError): Result {
  const kind = code === 'unavailable' || code === 'unknown-service' ? 'neverReached' : 'badAnswer';
  return { kind, reason: `the group's own service did not take it (${code})` };
}

/** A partner gets only what the binding carries. */
function asBound(sending: Sending): Sending {
  const { request, contract } = sending;
  if (!contract?.operation.layout) return sending;
  const bytes = utf8Of(request);
  const head = bytes.includes(WHOLE_HEADER) ? soap.scanHead(bytes) : undefined;
  const block = head && wholeBlockOf(head);
  if (!block) return sending;
  const bound = soap.applyEdits(bytes, [soap.removeElement(block)]);
  return { ...sending, request: { ...request, body: fromUtf8(bound, charsetIn(request)).bytes } };
}

async function sendInside(options: InnerOptions, sending: Sending, inner: Inner): Promise<Result> {
  const requests = options.requests();
  const { messageId: id, traceparent, timeoutMs } = sending;
  const isPeer = inner.way === 'process';
  const arrival = await (isPeer ? atProcess : atGateway)(requests, sending, inner);
  const { service, operation, body } = arrival;
  const { maxPayloadBytes, publicUrl } = requests.settings();
  if (body.length > maxPayloadBytes) return { kind: 'badAnswer', reason: 'it is larger than maxPayloadBytes' };
  const message = soapRequest(body, actionFor(service, operation));
  if (traceparent) message.headers.traceparent = traceparent;
  const request = {
    ...{ id, repeatable: true, service: service.name, operation: operation.name, oneWay: operation.oneWay, message },
    // Of the call as it was logged, since a deployment between two attempts may change how the callee takes it.
    fingerprint: digestOf(sending.request.body),
    // No client has these, so none can fetch the reply.
    credentials: 'process',
    keys: await keysOf(operation, body, arrival.session),
    gateway: publicUrl ?? options.ownGateway,
    caller: { depth: inner.depth, isPeer, session: isPeer ? inner.session : undefined },
  };
  if (!sending.mayStart()) return { kind: 'neverReached', reason: 'its turn came too late' };

  const isOneWay = sending.contract?.operation.oneWay === true;
  const answer = await within(timeoutMs, requests.submit(request, isOneWay ? 'durable' : 'replied'));
  if (!answer) return { kind: 'noAnswer', reason: `no answer within ${timeoutMs} ms` };
  if (answer.kind === 'refused') {
    return { kind: FAILURES[answer.refusal], reason: `the group's own service said ${refused(answer.refusal).code}` };
  }
  if (isOneWay) return ACCEPTED;
  if (answer.kind === 'accepted') return { kind: 'badAnswer', reason: 'the process takes the operation as one-way' };
  const envelope = await soap.scanEnvelopeInTurns(answer.reply.body, Infinity);
  // Every caller of the chain gets this fault, or each would be left waiting for an operator.
  if (envelope.fault?.reasonName === TOO_DEEP_NAME) return { kind: 'answered', reply: namedFault(TOO_DEEP_FAULT) };
  return arrival.judge(answer.reply, envelope);
}

async function atProcess(requests: Requests, { contract, request }: Sending, inner: Inner): Promise<Arrival> {
  const own = contract?.operation.layout;
  invariant(own, 'a call that skips the binding has a layout');
  const service = requests.service(inner.target)?.service;
  if (!service) throw refused('unknownService');
  const operation = service.operations.find(({ name }) => name === contract.operation.name);
  if (!operation) throw new LockstepError('unknown-operation', `The service ${service.name} lacks the operation.`);
  const callee = operation.layout ?? inferredLayout(operation, own);
  const call = await soap.scanEnvelopeInTurns(utf8Of(request), Infinity);
  const judge: Arrival['judge'] = (_, envelope) => {
    const output = !envelope.fault && own.output && replyForPeer(envelope, callee.output ?? own.output, own.output);
    const reply = output || faultForPeer(envelope, own);
    const reason = `the process ${service.process} gave a fault that ${operation.name} does not declare`;
    return reply ? { kind: 'answered', reply } : { kind: 'badAnswer', reason };
  };
  const body = requestForPeer(call, own.input, callee.input);
  return { service, operation, body, session: inner.partnerSession, judge };
}

/** What the gateway would make of the same message, had it come over HTTP. */
async function atGateway(requests: Requests, sending: Sending, inner: Inner): Promise<Arrival> {
  const { request, contract, to = '', messageId } = asBound(sending);
  invariant(contract, 'a call to a process has a contract');
  const target = findTarget(serviceUrl('', inner.target.replace(/\?.*/s, '')), requests);
  const addressed = readdress(soap.scanHead(utf8Of(request)), to, messageId);
  const envelope = await soap.scanEnvelopeInTurns(addressed, requests.settings().maxNesting);
  const actions = [unquote(request.headers.soapaction ?? ''), readAddressing(envelope)?.action];
  const operation = findOperation(target, actions, envelope.payload);
  checkMessage(operation, envelope);
  const judge: Arrival['judge'] = ({ status, body }, reply) =>
    classifyEnvelope({ status, reason: '', fields: [], body }, reply, contract.operation);
  return { service: target.service, operation, body: forEngine(envelope), session: sessionOf(envelope), judge };
}

async function within<T>(timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, Math.min(timeoutMs, 2 ** 31 - 1), undefined);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

function charsetIn({ headers }: HttpRequest<Buffer>): string {
  return charsetOf(parseMediaType(headers['content-type'])) ?? 'UTF-8';
}

function utf8Of(request: HttpRequest<Buffer>): Buffer {
  const charset = charsetIn(request);
  return charset.toUpperCase() === 'UTF-8' ? request.body : toUtf8(request.body, charset);
}
