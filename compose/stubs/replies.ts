import type { Partner, PartnerOperation } from '../../common/manifest.js';
import { buildElement, parseQName, writeElement, type XmlElement } from '../../common/xml/index.js';
import type { Reply } from '../../coordinator/messages.js';
import { wrapReply } from '../../common/soap/check-reply.js';
import { WSDL_NAMESPACE } from '../../common/soap/contracts.js';
import { buildEnvelope, soapReply } from '../../common/soap/index.js';
import type { Definitions } from './definitions.js';
import { Sampler, type Wanted } from './sampler.js';

export interface StubCall {
  definitions: Definitions;
  partner: Partner;
  operation: PartnerOperation;
  wanted: Wanted;
}

/** What the WSDL says that the partner answers, or the named fault. Throws `no-sample`. */
export function stubReply({ definitions, partner, operation, wanted }: StubCall, fault?: string): Reply<Buffer> {
  if (operation.oneWay) return { status: 202, headers: {}, body: Buffer.alloc(0) };
  const sampler = new Sampler(definitions, wanted);
  const { binding, bound, abstract } = locate(definitions, partner, operation.name);
  const partsOf = (holder: XmlElement | undefined) =>
    definitions.get('message', holder?.qualifiedAttribute('message')).elements(WSDL_NAMESPACE, 'part');
  const sample = (part: XmlElement): XmlElement => {
    const element = part.qualifiedAttribute('element');
    if (element) return sampler.element(definitions.get('element', element));
    return sampler.typed(accessorOf(part), definitions.typeOf(part, 'type') ?? 'string');
  };
  const written = (parts: XmlElement[]) => parts.map((part) => writeElement(sample(part))).join('');

  if (fault !== undefined) {
    const detail = written(partsOf(named(abstract, 'fault', fault)).slice(0, 1));
    return partner.binding === 'http' ? soapReply(500, Buffer.from(detail)) : wrapReply(detail, fault);
  }
  const parts = partsOf(abstract?.element(WSDL_NAMESPACE, 'output'));
  const output = bound?.element(WSDL_NAMESPACE, 'output');
  if (partner.binding === 'http') {
    const content = extension(output, 'content') ?? extension(output, 'mimeXml');
    const part = parts.find((each) => each.attribute('name') === content?.attribute('part')) ?? parts[0];
    return soapReply(200, Buffer.from(written(part ? [part] : [])));
  }

  const headers = output?.elements().filter(({ local }) => local === 'header') ?? [];
  const inHeader = headers.flatMap((header) =>
    partsOf(header).filter((part) => part.attribute('name') === header.attribute('part')),
  );
  const listed = extension(output, 'body')?.attribute('parts')?.split(/\s+/);
  const inBody = parts.filter((part) => listed?.includes(part.attribute('name') ?? '') ?? !inHeader.includes(part));
  const style = extension(bound, 'operation')?.attribute('style') ?? extension(binding, 'binding')?.attribute('style');
  if (style !== 'rpc' || !operation.replyElement)
    return soapReply(200, buildEnvelope(written(inBody), written(inHeader)));

  const accessors = inBody.map((part) =>
    part.attribute('element') ? buildElement(accessorOf(part), {}, sample(part)) : sample(part),
  );
  const name = parseQName(operation.replyElement);
  const wrapper = buildElement({ ...name, prefix: name.namespace && 'rpc' }, {}, accessors);
  return soapReply(200, buildEnvelope(writeElement(wrapper), written(inHeader)));
}

/** The operation as it is bound at a port of the partner's kind, and as its port type has it. */
function locate(definitions: Definitions, partner: Partner, operation: string) {
  const isHttp = (binding: XmlElement) => extension(binding, 'binding')?.attribute('verb') !== undefined;
  const binding = definitions
    .get('service', parseQName(partner.qualifiedName))
    .elements(WSDL_NAMESPACE, 'port')
    .map((port) => definitions.get('binding', port.qualifiedAttribute('binding')))
    .find((each) => isHttp(each) === (partner.binding === 'http') && named(each, 'operation', operation));
  const portType = definitions.get('portType', binding?.qualifiedAttribute('type'));
  return { binding, bound: named(binding, 'operation', operation), abstract: named(portType, 'operation', operation) };
}

function named(parent: XmlElement | undefined, local: string, name: string): XmlElement | undefined {
  return parent?.elements(WSDL_NAMESPACE, local).find((each) => each.attribute('name') === name);
}

function extension(parent: XmlElement | undefined, local: string): XmlElement | undefined {
  return parent?.elements().find((each) => each.local === local && !each.is(WSDL_NAMESPACE));
}

function accessorOf(part: XmlElement) {
  return { namespace: '', local: part.attribute('name') ?? '' };
}
