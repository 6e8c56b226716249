import { formatQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { optionalName, requiredName } from '../attributes.js';
import { refuse } from '../findings.js';
import { WSDL, WSDL_HTTP, WSDL_SOAP } from '../namespaces.js';
import { refuseUndefined, type Definitions } from './definitions.js';
import type { Binding, BoundMessage, BoundOperation, Message, Operation, Port } from './model.js';

export function readPort(definitions: Definitions, service: QName, name: string, at: XmlElement): Port {
  const found = definitions.find(WSDL, 'service', service, at);
  const source =
    found.source.elements(WSDL, 'port').find((port) => port.attribute('name') === name) ??
    refuseUndefined(at, `the port "${name}" of ${formatQName(service)}`);
  const addressSource =
    source.element(WSDL_SOAP, 'address') ??
    source.element(WSDL_HTTP, 'address') ??
    refuse({
      code: 'unsupported-binding',
      at: source,
      message: `the port "${name}" has neither a SOAP 1.1 nor an HTTP address`,
      remedy: 'ODE speaks only these two. Bind the partner link to a port that has one.',
    });
  const binding = readBinding(definitions, source, addressSource.is(WSDL_SOAP) ? 'soap' : 'http');
  const address = addressSource.attribute('location')?.trim() ?? '';
  return { file: found.file, source, service, name, binding, address, addressSource };
}

/** The first child of the SOAP body. */
export function bodyElementOf(message: BoundMessage | undefined): QName | undefined {
  return message?.wrapper ?? message?.bodyParts[0]?.element;
}

/** The name under which ODE serves a port: what follows `/processes/` in its address. */
export function servedNameOf(port: Port): string {
  const marker = '/processes/';
  const start = port.address.indexOf(marker);
  const name = start < 0 ? '' : port.address.slice(start + marker.length).split('?')[0];
  if (name && port.binding.kind === 'soap') return name;
  return refuse({
    code: 'bad-service-address',
    at: port.addressSource,
    message: `ODE cannot serve a process at the ${port.binding.kind.toUpperCase()} address "${port.address}"`,
    remedy: 'Give the port a soap:address of the form http://host:port/ode/processes/NAME.',
  });
}

function readBinding(definitions: Definitions, port: XmlElement, kind: Binding['kind']): Binding {
  const name = requiredName(port, 'binding');
  const { file, source } = definitions.find(WSDL, 'binding', name, port);
  const portType = definitions.portType(requiredName(source, 'type'), source);
  // ODE takes the style from the binding alone, and ignores that of an operation.
  const isRpc = source.element(WSDL_SOAP, 'binding')?.attribute('style') === 'rpc';
  const operations = portType.operations.flatMap((operation) => {
    const bound = source.elements(WSDL, 'operation').find((each) => each.attribute('name') === operation.name);
    return bound ? [bindOperation(definitions, bound, operation, isRpc)] : [];
  });
  return { file, source, name, kind, portType, operations };
}

function bindOperation(
  definitions: Definitions,
  source: XmlElement,
  operation: Operation,
  isRpc: boolean,
): BoundOperation {
  const bind = (direction: string, message: Message, wrapper: string): BoundMessage =>
    bindMessage(definitions, source.element(WSDL, direction), message, isRpc ? wrapper : undefined);
  return {
    operation,
    source,
    soapAction: source.element(WSDL_SOAP, 'operation')?.attribute('soapAction') ?? '',
    input: bind('input', operation.input, operation.name),
    output: operation.output && bind('output', operation.output, `${operation.name}Response`),
  };
}

function bindMessage(
  definitions: Definitions,
  source: XmlElement | undefined,
  message: Message,
  wrapper: string | undefined,
): BoundMessage {
  const headers = (source?.elements(WSDL_SOAP, 'header') ?? []).flatMap((header) => {
    const name = header.attribute('part');
    const other = optionalName(header, 'message');
    if (other && definitions.partsOf(other).length === 0) return [];
    const owner = other ? definitions.message(other, header) : message;
    return owner.parts.filter((part) => part.name === name).map((part) => ({ message: owner, part }));
  });
  const body = source?.element(WSDL_SOAP, 'body');
  if (!body) return { bodyParts: [], headers };
  const listed = body.attribute('parts')?.split(/\s+/);
  return {
    wrapper: wrapper === undefined ? undefined : { namespace: body.attribute('namespace') ?? '', local: wrapper },
    bodyParts: listed?.flatMap((name) => message.parts.filter((part) => part.name === name)) ?? message.parts,
    headers,
  };
}
