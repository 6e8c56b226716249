/** Turns what the engine sends into what clients and partners may see, and the reverse. */
import type { IncomingHttpHeaders } from 'node:http';
import { digestOf } from '../../../common/digest.js';
import {
  CONTEXT_HEADERS,
  LOCKSTEP_NAMESPACE,
  type CallSite,
  type ReplySite,
  type Site,
} from '../../../common/sites.js';
import { escapeText, type QName } from '../../../common/xml/index.js';
import type { HttpRequest, Reply, Request } from '../../../coordinator/messages.js';
import { endToEnd } from '../../../common/http/headers.js';
import { NONE } from '../../../common/soap/addressing.js';
import { fromUtf8, toUtf8, toUtf8InSlices } from '../../../common/soap/charset.js';
import * as soap from '../../../common/soap/index.js';
import { parseMediaType } from '../../../common/soap/media-type.js';
import { atOnce, inTurns, type Sliced } from '../../../common/soap/slices.js';
import { charsetOf } from '../../../common/soap/unpack.js';
import * as whole from '../../../common/soap/whole-message.js';
import type { InvokeRequest } from './invoke.js';
import { boundReplyOf, wholeHeaderIn, withWholeMessageRead } from './whole-messages.js';

const CONTEXT_NAMES: string[] = Object.values(CONTEXT_HEADERS);

/** What `readAhead` has found. An entry lives as long as its message does. */
const convertedAhead = new WeakMap<Buffer, Buffer>();
const faultsAhead = new WeakMap<Buffer, Digested<Reply<Buffer>>>();

/** A message, and a digest that is the same for every engine's way of writing it. */
export interface Digested<M> {
  message: M;
  digest: string;
}

interface Received {
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export function utf8Of(message: Received): Buffer {
  const charset = otherCharsetOf(message);
  return charset === undefined ? message.body : (convertedAhead.get(message.body) ?? toUtf8(message.body, charset));
}

export function contextHeader(name: string, value: string): string {
  return `<c:${name} xmlns:c="${LOCKSTEP_NAMESPACE}">${escapeText(value)}</c:${name}>`;
}

/** ODE knows a header by its local name alone, so a client's block of such a name must not reach it. */
export function withContext(request: Buffer, headers: string): Buffer {
  const envelope = soap.scanHead(request);
  const impostors = envelope.headers.filter(({ local }) => CONTEXT_NAMES.includes(local));
  return soap.applyEdits(request, [...impostors.map(soap.removeElement), soap.addHeaders(envelope, headers)]);
}

/** A request as the answer to the invoke that takes it. */
export function asTaken(request: Buffer, wrapper: QName | undefined): Reply<Buffer> {
  if (!wrapper) return soap.soapReply(200, request);
  const envelope = soap.scanEnvelope(request);
  const edits = envelope.payload ? soap.renameElement(envelope, envelope.payload, wrapper) : [];
  return soap.soapReply(200, soap.applyEdits(request, edits));
}

/** A message that the process copied from its request has the start context in it still. */
export function replyFrom(status: number, written: soap.Envelope): Digested<Reply<Buffer>> {
  const bytes = withWholeMessageRead(written.bytes);
  return digested(status, bytes === written.bytes ? written : soap.scanEnvelope(bytes));
}

/** Only a process that called as a peer gets more of a reply than its binding carries. */
export function forCaller(
  request: Pick<Request, 'caller'> | undefined,
  reply: Digested<Reply<Buffer>>,
): Digested<Reply<Buffer>> {
  const bound = request?.caller?.isPeer ? undefined : boundReplyOf(reply.message);
  return bound ? digested(bound.status, soap.scanEnvelope(bound.body)) : reply;
}

function digested(status: number, envelope: soap.Envelope): Digested<Reply<Buffer>> {
  const ours = envelope.headers.filter(isContext);
  const isBare = envelope.header && ours.length === envelope.headers.length;
  const edits = envelope.header && isBare ? [soap.removeElement(envelope.header)] : ours.map(soap.removeElement);
  const message = soap.soapReply(status, soap.applyEdits(envelope.bytes, edits));
  return { message, digest: `${status} ${soap.canonicalDigest(envelope, isContext)}` };
}

/** Does in turns what `utf8Of`, a scan and `replyOf` would do with a large message at once. Errors are left to those. */
export async function readAhead(message: Received, site?: Site): Promise<void> {
  try {
    const charset = otherCharsetOf(message);
    if (charset !== undefined) convertedAhead.set(message.body, await inTurns(toUtf8InSlices(message.body, charset)));
    await soap.scanAhead(utf8Of(message));
    const fault = site?.kind === 'reply' ? site.fault : undefined;
    if (fault) faultsAhead.set(message.body, await inTurns(faultReplyOf(fault, utf8Of(message))));
  } catch {
    return;
  }
}

/** What a `reply` activity sends, from the invoke that stands in for it. */
export function replyOf({ fault }: ReplySite, request: InvokeRequest): Digested<Reply<Buffer>> {
  const bytes = utf8Of(request);
  if (!fault) return replyFrom(200, soap.scanEnvelope(bytes));
  return faultsAhead.get(request.body) ?? atOnce(faultReplyOf(fault, bytes));
}

function* faultReplyOf(fault: NonNullable<ReplySite['fault']>, bytes: Buffer): Sliced<Digested<Reply<Buffer>>> {
  const { root, body, payload } = yield* soap.scanInSlices(bytes);
  const part = fault.rpc ? payload?.children[0] : undefined;
  let detail = payload ? soap.copyElement(bytes, [root, body], payload).toString() : '';
  if (payload && part) {
    detail = soap.copyElement(bytes, [root, body, payload], part).toString();
    // A scan outlines no deeper than a payload's children, so the part is read again as a payload.
    const alone = yield* soap.scanInSlices(soap.buildEnvelope(detail));
    const content = alone.payload?.children[0];
    if (alone.payload && content) detail = soap.copyElement(alone.bytes, [alone.payload], content).toString();
  }
  const headers = wholeHeaderIn(withWholeMessageRead(bytes));
  return digested(500, yield* soap.scanInSlices(faultEnvelope(fault.name, detail, headers)));
}

/** A fault of the process that has no data. */
export function processFault(name: QName): Digested<Reply<Buffer>> {
  return digested(500, soap.scanEnvelope(faultEnvelope(name, '', '')));
}

/** As ODE writes one. */
function faultEnvelope(name: QName, detail: string, headers: string): Buffer {
  const reason = soap.nameElement('faultstring', name);
  const fault = `<soapenv:Fault><faultcode>soapenv:Server</faultcode>${reason}<detail>${detail}</detail></soapenv:Fault>`;
  return soap.buildEnvelope(fault, headers);
}

/** `sessionHeaders` are those that ODE would have written for the user's own partner link. */
export function callFrom(
  site: CallSite,
  request: InvokeRequest,
  sessionHeaders: string,
): Digested<HttpRequest<Buffer>> & { isUnbindable: boolean } {
  const { method, path } = request;
  const headers = endToEnd(request.headers);
  const {
    message: body,
    digest,
    isUnbindable,
  } = site.binding === 'soap'
    ? soapCallFrom(site, request, sessionHeaders)
    : { message: request.body, digest: digestOf(request.body), isUnbindable: false };
  // Engines of different builds may introduce themselves differently.
  const voted = Object.entries(headers).filter(([name]) => name !== 'user-agent');
  return {
    message: { method, path, headers, body },
    digest: JSON.stringify([method, path, voted.sort(), digest]),
    isUnbindable,
  };
}

function soapCallFrom(
  { oneWay }: CallSite,
  request: InvokeRequest,
  sessionHeaders: string,
): Digested<Buffer> & { isUnbindable: boolean } {
  const envelope = soap.scanEnvelope(withWholeMessageRead(utf8Of(request)));
  const written = (local: string) =>
    envelope.headers.findLast((each) => each.local === local && soap.isAddressing(each));
  const to = written('To');
  // The engine sent a one-way message as two-way, and so asked for a reply where it would have said "none".
  const replyAddress = to && oneWay ? soap.childOf(written('ReplyTo'), 'Address') : undefined;
  const dropped = envelope.headers.filter(isContext);
  const added = to ? sessionHeaders : '';
  const edits = [
    ...dropped.map(soap.removeElement),
    ...(replyAddress ? [soap.replaceText(replyAddress, NONE)] : []),
    // It holds the run's secret. Whoever sends the call fills in the partner's address.
    ...(to ? [soap.replaceText(to, '')] : []),
    ...(added ? [soap.addHeaders(envelope, added)] : []),
  ];
  const edited = soap.applyEdits(envelope.bytes, edits);
  const charset = otherCharsetOf(request);
  const digest = soap.canonicalDigest(envelope, (block) => dropped.includes(block)) + added;
  return {
    message: charset === undefined ? edited : fromUtf8(edited, charset).bytes,
    digest,
    isUnbindable: whole.isUnbindable(envelope),
  };
}

function isContext(block: soap.HeaderBlock): boolean {
  return block.namespace === LOCKSTEP_NAMESPACE && CONTEXT_NAMES.includes(block.local);
}

function otherCharsetOf({ headers }: Received): string | undefined {
  const type = headers['content-type'];
  return type === undefined || type.endsWith('UTF-8') ? undefined : charsetOf(parseMediaType(type));
}
