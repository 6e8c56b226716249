import type { ProvidedOperation } from '../../common/manifest.js';
import { formatQName } from '../../common/xml/index.js';
import type { BoundOperation, PortType } from '../wsdl/model.js';

type WireForm = Pick<ProvidedOperation, 'parts' | 'headers' | 'replyAction'>;

/** What a gateway needs to refuse a request as the engine would, and to address its reply. */
export function wireFormOf(portType: PortType, { operation, input }: BoundOperation): WireForm {
  const required = input.headers.filter(({ message }) => message === operation.input);
  return {
    parts: input.wrapper && input.bodyParts.map(({ name }) => name),
    headers:
      required.length > 0 ? required.flatMap(({ part }) => (part.element ? formatQName(part.element) : [])) : undefined,
    replyAction: replyActionOf(portType, operation),
  };
}

/** The action that the WSDL gives, or else the default of WS-Addressing Metadata, section 4.4.4. */
function replyActionOf({ name }: PortType, operation: BoundOperation['operation']): string | undefined {
  const output = operation.source.element(operation.source.namespace, 'output');
  if (!output) return undefined;
  const given = output.attributes.find(({ local }) => local === 'Action')?.value;
  const delimiter = name.namespace.startsWith('urn:') ? ':' : '/';
  const words = [
    name.namespace.replace(/\/$/, ''),
    name.local,
    output.attribute('name') ?? `${operation.name}Response`,
  ];
  return given ?? words.join(delimiter);
}
