import { LockstepError } from '../../../common/errors.js';
import type { ProvidedOperation } from '../../../common/manifest.js';
import type { Reply, ReplyTo, Request } from '../../../coordinator/messages.js';
import { isAnonymous, isCallback, soapRequest } from '../../../common/soap/addressing.js';
import type { Requests } from '../../../replica/ports/requests.js';
import { keysOf, sessionOf } from './correlation.js';
import { actionFor, checkMessage, findOperation, type Target } from './dispatch.js';
import { accepted } from './form.js';
import type { Incoming } from './front.js';
import { checkedId, chosenId, credentialsOf, fingerprintOf, securityProof, traceparentOf } from './identity.js';
import { forEngine, type SoapMessage } from './intake.js';
import { quoted } from './rejections.js';
import { acceptedForLater, prefersAsync, renderAnswer } from './results.js';

/** A decoded request for a service, and the group that is to run it. */
export interface Invocation {
  incoming: Incoming;
  target: Target;
  message: SoapMessage;
  requests: Requests;
  /** This gateway's own URL. */
  gatewayUrl: string;
  sequence?: Request['sequence'];
}

/** Tags a request, has it ordered, and answers in the way the client asked for. */
export async function invoke(invocation: Invocation): Promise<Reply<Buffer>> {
  const { incoming, message, requests } = invocation;
  const { form } = incoming;
  const request = await tag(invocation);
  const { id, oneWay, replyTo } = request;

  if (!oneWay && !replyTo && prefersAsync(incoming.request)) {
    const answer = await requests.submit({ ...request, repeatable: true }, 'durable');
    return answer.kind === 'refused'
      ? renderAnswer(answer, form)
      : acceptedForLater(id, securityProof(message.envelope, id), requests.position(), form);
  }
  const waits = !oneWay && (!replyTo || isAnonymous(replyTo.address) || isAnonymous(replyTo.faultAddress));
  const answer = await requests.submit(request, waits ? 'replied' : 'durable');
  if (replyTo && answer.kind === 'reply') {
    const address = answer.reply.status === 200 ? replyTo.address : replyTo.faultAddress;
    if (!isAnonymous(address)) return accepted(form);
  }
  return renderAnswer(answer, form);
}

/** Everything that the log needs to know of a request. What fails here never reaches it. */
export async function tag(invocation: Invocation): Promise<Request<Buffer>> {
  const { incoming, target, message, requests, gatewayUrl, sequence } = invocation;
  const { service } = target;
  const { envelope, addressing } = message;
  const operation = findOperation(target, [message.action, addressing?.action], envelope.payload);
  const relation = (incoming.form.relation = relationOf(message, operation));
  const engineRequest = soapRequest(forEngine(envelope), actionFor(service, operation));
  checkMessage(operation, envelope);

  const traceparent = traceparentOf(incoming.request);
  if (traceparent) engineRequest.headers.traceparent = traceparent;
  const chosen = chosenId(incoming.request, addressing?.messageId ?? (sequence && `${sequence.id}#${sequence.number}`));
  const id = chosen ?? requests.newId();
  const request: Request<Buffer> = {
    id,
    repeatable: chosen !== undefined,
    service: service.name,
    operation: operation.name,
    oneWay: operation.oneWay,
    fingerprint: fingerprintOf(service.name, operation.name, envelope),
    credentials: credentialsOf(incoming.request, id, securityProof(envelope, id)),
    keys: await keysOf(operation, envelope.bytes, sessionOf(envelope), (keys) =>
      requests.isAwaited({ service: service.name, operation: operation.name, keys }),
    ),
    gateway: requests.settings().publicUrl ?? gatewayUrl,
    message: engineRequest,
  };
  if (sequence) request.sequence = sequence;
  // A one-way request has no reply, so its ReplyTo is the process's business.
  const addresses = addressing && !operation.oneWay ? [addressing.reply.address, addressing.fault.address] : [];
  if (!addresses.every(isAnonymous)) request.replyTo = checkedReplyTo(relation, addresses, requests);
  return request;
}

function relationOf({ addressing, envelope }: SoapMessage, operation: ProvidedOperation): ReplyTo | undefined {
  if (addressing?.messageId === undefined) return undefined;
  return {
    address: addressing.reply.address,
    parameters: addressing.reply.parameters,
    faultAddress: addressing.fault.address,
    faultParameters: addressing.fault.parameters,
    relatesTo: checkedId(addressing.messageId),
    version: envelope.version,
    namespace: addressing.namespace,
    action: operation.replyAction ?? `${operation.soapAction || `urn:${operation.name}`}Response`,
  };
}

function checkedReplyTo(relation: ReplyTo | undefined, addresses: string[], requests: Requests): ReplyTo {
  const forbidden = addresses.find((address) => isCallback(address) && !requests.allows(address));
  if (forbidden !== undefined) {
    throw new LockstepError(
      'address-not-allowed',
      `The ReplyTo or FaultTo address ${quoted(forbidden)} is not allowed. An operator can add it to allowedAddresses.`,
    );
  }
  if (relation) return relation;
  throw new LockstepError(
    'bad-addressing',
    'A request with a ReplyTo or FaultTo needs a wsa:MessageID for its reply to relate to.',
  );
}
