/** Where a binding puts the parts of a message, and when a call between two processes must carry more than it does. */
import type { MessageLayout, MessagePart, OperationLayout } from '../../common/manifest.js';
import { WHOLE_HEADER } from '../../common/soap/whole-message.js';
import { sameQName, type XmlElement } from '../../common/xml/index.js';
import { elementsIn } from '../bpel/tree.js';
import type { Endpoint, Process } from '../unit/model.js';
import type { BoundMessage, BoundOperation, Message } from '../wsdl/model.js';
import { optionalQName } from './values.js';

/** Whether ODE looks for a process of its own that provides the service. It does unless deploy.xml says otherwise. */
export function wantsPeer({ deployment }: Endpoint): boolean {
  return !['false', '0'].includes(deployment.attribute('usePeer2Peer')?.trim() ?? '');
}

export function isPeerToPeer(endpoint: Endpoint): boolean {
  return wantsPeer(endpoint) && endpoint.port.binding.kind === 'soap';
}

export function layoutOf(message: Message, { wrapper, bodyParts, headers }: BoundMessage): MessageLayout {
  const inBody = (name: string) => bodyParts.some((part) => part.name === name);
  const inHeader = (name: string) =>
    headers.some((each) => each.part.name === name && sameQName(each.message.name, message.name));
  const parts = [...bodyParts, ...message.parts.filter(({ name }) => !inBody(name))].map(
    ({ name, element }): MessagePart => ({
      name,
      element: optionalQName(element),
      place: inBody(name) ? 'body' : inHeader(name) ? 'header' : 'nowhere',
    }),
  );
  return { wrapper: optionalQName(wrapper), parts };
}

/** A fault's one part is its detail. */
export function faultLayoutOf(message: Message): MessageLayout {
  return layoutOf(message, { bodyParts: message.parts, headers: [] });
}

export function isPlainFault({ parts }: Message): boolean {
  return parts.length <= 1;
}

export function isAllInBody({ parts }: MessageLayout): boolean {
  return parts.every(({ place }) => place === 'body');
}

/** Whether the process names headers in its copies. Over SOAP a header is named by its element, and cannot be text. */
export function namesHeaders(root: XmlElement, side: 'from' | 'to'): boolean {
  return elementsIn(root, side).some((each) => (each.attribute('header') ?? WHOLE_HEADER) !== WHOLE_HEADER);
}

export function providedLayoutOf({ root }: Process, bound: BoundOperation): OperationLayout {
  const layout = operationLayoutOf(bound);
  const takesWhole = !isAllInBody(layout.input) || namesHeaders(root, 'from');
  return { ...layout, input: { ...layout.input, takesWhole } };
}

export function partnerLayoutOf(bound: BoundOperation): OperationLayout {
  const { output, ...layout } = operationLayoutOf(bound);
  return { ...layout, output: output && { ...output, takesWhole: !isAllInBody(output) } };
}

function operationLayoutOf({ operation, input, output }: BoundOperation): OperationLayout {
  return {
    input: layoutOf(operation.input, input),
    output: operation.output && output && layoutOf(operation.output, output),
    faults: operation.faults.map(({ name, message }) => ({ name: name.local, parts: faultLayoutOf(message).parts })),
  };
}
