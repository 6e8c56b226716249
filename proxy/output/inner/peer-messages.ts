/** Passes messages between two processes as ODE does when it skips SOAP: each is bound anew for the one that gets it. */
import { isDeepStrictEqual } from 'node:util';
import type { MessageLayout, MessagePart, OperationLayout, ProvidedOperation } from '../../../common/manifest.js';
import { PEER_FAULT_HEADER } from '../../../common/sites.js';
import * as soap from '../../../common/soap/index.js';
import * as whole from '../../../common/soap/whole-message.js';
import { parseQName, parseXml, type XmlElement } from '../../../common/xml/index.js';
import type { Reply } from '../../../coordinator/messages.js';

/** A unit of format 1 says only whether an operation has the rpc style. Its parts are taken to lie as the caller's do. */
export function inferredLayout({ element, parts }: ProvidedOperation, caller: OperationLayout): OperationLayout {
  const wrapper = parts && element;
  return {
    input: { wrapper, parts: caller.input.parts },
    output: caller.output && { wrapper: wrapper && `${wrapper}Response`, parts: caller.output.parts },
    faults: caller.faults,
  };
}

export function requestForPeer(call: soap.Envelope, caller: MessageLayout, callee: MessageLayout): Buffer {
  const message = whole.wholeMessageIn(call);
  if (message) return whole.bind(message, callee);
  const bytes = soap.applyEdits(call.bytes, soap.removeHeaders(call, addressingOf(call)));
  return bindAlike(caller, callee) ? bytes : whole.bind(whole.unbind(bytes, caller), callee);
}

/** The engine writes its blocks after those of the message. The first is `To`, which its sidecar has emptied. */
function addressingOf({ headers }: soap.Envelope): soap.HeaderBlock[] {
  const first = headers.findLastIndex((block) => block.local === 'To' && soap.isAddressing(block) && block.text === '');
  return first < 0 ? [] : headers.slice(first);
}

/** ODE gives the caller the parts of the reply, and none of its headers. */
export function replyForPeer(reply: soap.Envelope, callee: MessageLayout, caller: MessageLayout): Reply<Buffer> {
  const carried = whole.wholeMessageIn(reply);
  if (!carried && !caller.takesWhole && bindAlike(caller, callee)) {
    return soap.soapReply(200, soap.applyEdits(reply.bytes, soap.removeHeaders(reply, reply.headers)));
  }
  return soap.soapReply(200, whole.bind(withoutHeaders(carried ?? whole.unbind(reply.bytes, callee)), caller));
}

/** ODE goes by the fault's local name, where SOAP would go by its detail. Nothing for a fault that is not declared. */
export function faultForPeer(reply: soap.Envelope, { faults }: OperationLayout): Reply<Buffer> | undefined {
  const name = reply.fault?.reasonName;
  const declared = name === undefined ? undefined : faults.find((fault) => fault.name === parseQName(name).local);
  if (!declared) return undefined;
  const data = whole.wholeMessageIn(reply) ?? dataOfFault(reply, declared.parts);
  return namedFault(declared.name, data && withoutHeaders(data));
}

/** The outcome that has the caller throw a fault by its name. */
export function namedFault(name: string, data?: XmlElement): Reply<Buffer> {
  const { headers, body } = soap.soapReply(500, soap.buildEnvelope('', data && whole.wholeHeader(data)));
  return { status: 500, headers: { ...headers, [PEER_FAULT_HEADER]: name }, body };
}

/** The detail is the element of the first part. */
function dataOfFault({ bytes, fault }: soap.Envelope, [part]: MessagePart[]): XmlElement | undefined {
  if (!part || !fault?.detail?.children[0]) return undefined;
  const detail = parseXml(bytes).root.elements().at(-1)?.elements()[0]?.element('', 'detail')?.elements()[0];
  return detail && whole.messageOf(whole.partOf(part.name, detail));
}

function withoutHeaders(message: XmlElement): XmlElement {
  for (const header of message.elements().filter(whole.isHeader)) header.remove();
  return message;
}

function bindAlike(one: MessageLayout, other: MessageLayout): boolean {
  return one.wrapper === other.wrapper && isDeepStrictEqual(one.parts, other.parts);
}
