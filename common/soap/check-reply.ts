import { LockstepError } from '../errors.js';
import type { Files, Partner, PartnerOperation } from '../manifest.js';
import {
  builderFor,
  formatQName,
  parseQName,
  parseXml,
  writeElement,
  XmlError,
  type QName,
  type XmlElement,
} from '../xml/index.js';
import type { Reply } from '../http/messages.js';
import { toUtf8 } from './charset.js';
import { readContract, SCHEMA_NAMESPACE, WSDL_NAMESPACE, type ContractFile } from './contracts.js';
import { buildEnvelope, faultReply, soapReply } from './faults.js';
import { ENVELOPE_NAMESPACE } from './names.js';
import { scanEnvelope } from './scan.js';
import { validate } from './schemas.js';
import { mustBeUnderstood } from './versions.js';

const xsd = builderFor(SCHEMA_NAMESPACE, 'xsd');

export type CheckedReply =
  /** `fault` is the name of the declared fault that the reply raises, if it is one. */
  { kind: 'valid'; reply: Reply<Buffer>; fault?: string } | { kind: 'invalid'; reasons: string[] };

/**
 * Checks what an operator supplies in place of a partner's answer against the partner's WSDL. It may be a whole
 * envelope, or only the reply's element or the detail element of a declared fault.
 */
export async function checkReply(
  contracts: Files,
  partner: Partner,
  operation: PartnerOperation,
  xml: string | Buffer,
): Promise<CheckedReply> {
  if (operation.oneWay) return invalid(`The operation ${operation.name} is one-way, so it has no reply.`);
  try {
    const bytes = typeof xml === 'string' ? toUtf8(Buffer.from(xml), 'utf-8') : toUtf8(xml);
    return await check(readContract(contracts, partner.wsdl), partner, operation, bytes);
  } catch (error) {
    if (error instanceof XmlError) return invalid(`Line ${error.line}: ${error.message}.`);
    if (error instanceof LockstepError) return invalid(error.message);
    throw error;
  }
}

function invalid(...reasons: string[]): CheckedReply {
  return { kind: 'invalid', reasons };
}

async function check(
  contract: Map<string, ContractFile>,
  partner: Partner,
  operation: PartnerOperation,
  bytes: Buffer,
): Promise<CheckedReply> {
  const { root } = parseXml(bytes);
  const envelope = Object.values(ENVELOPE_NAMESPACE).includes(root.namespace) ? scanEnvelope(bytes) : undefined;
  const demanding = envelope?.headers.find((block) => mustBeUnderstood(block, envelope.version));
  if (demanding)
    return invalid(`The engine does not understand the header ${demanding.name}. Remove its mustUnderstand.`);
  const payload = envelope ? root.element(root.namespace, 'Body')?.elements()[0] : root;
  const entry = envelope?.fault
    ? payload
        ?.elements()
        .find(({ local }) => local.toLowerCase() === 'detail')
        ?.elements()[0]
    : payload;
  const name = entry && formatQName(entry);

  const isReply = !envelope?.fault && name === operation.replyElement;
  const fault = operation.faults.find(({ element }) => name !== undefined && element === name);
  const isFault = !isReply && fault !== undefined && (!envelope || envelope.fault !== undefined);
  if (!isReply && !isFault && (partner.binding === 'soap' || envelope)) return invalid(mismatch(operation, name));
  const wrapper = isReply && entry ? rpcWrapperSchema(contract, partner, operation.name, entry) : [];
  const reasons = entry ? await validate(contract, wrapper, entry) : [];
  if (reasons.length > 0) return invalid(...reasons);

  const status = isFault ? 500 : 200;
  const faultName = isFault ? fault.name : undefined;
  if (partner.binding === 'http')
    return { kind: 'valid', reply: soapReply(status, Buffer.from(entry ? writeElement(entry) : '')), fault: faultName };
  const reply = envelope ? soapReply(status, bytes, envelope.version) : wrapReply(writeElement(root), faultName);
  return { kind: 'valid', reply, fault: faultName };
}

/** The SOAP reply that holds an element, as its payload or as the detail of the named fault. */
export function wrapReply(xml: string, fault: string | undefined): Reply<Buffer> {
  return fault === undefined
    ? soapReply(200, buildEnvelope(xml))
    : faultReply({ code: 'Server', reason: fault, detail: xml });
}

function mismatch({ name, replyElement, faults }: PartnerOperation, found: string | undefined): string {
  const declared = faults.flatMap(({ element }) => element ?? []);
  const orFault = declared.length > 0 ? `, or with a fault whose detail is ${declared.join(' or ')}` : '';
  return `The operation ${name} answers with ${replyElement ?? 'an empty body'}${orFault}. This holds ${found ?? 'nothing'}.`;
}

/** No schema declares the element around the parts of an rpc reply, so one is made from the WSDL message. */
function rpcWrapperSchema(
  contract: Map<string, ContractFile>,
  partner: Partner,
  operation: string,
  wrapper: QName,
): XmlElement[] {
  const definition = (kind: string, name: QName | undefined) =>
    [...contract.values()]
      .filter(({ document }) => (document.root.attribute('targetNamespace') ?? '') === name?.namespace)
      .flatMap(({ document }) => document.root.elements(WSDL_NAMESPACE, kind))
      .find((each) => each.attribute('name') === name?.local);
  const operationOf = (parent: XmlElement | undefined) =>
    parent?.elements(WSDL_NAMESPACE, 'operation').find((each) => each.attribute('name') === operation);

  const ports = definition('service', parseQName(partner.qualifiedName))?.elements(WSDL_NAMESPACE, 'port') ?? [];
  const binding = ports.map((port) => definition('binding', port.qualifiedAttribute('binding'))).find(operationOf);
  if (!binding?.elements().some((each) => each.attribute('style') === 'rpc')) return [];
  const output = operationOf(definition('portType', binding.qualifiedAttribute('type')))?.element(
    WSDL_NAMESPACE,
    'output',
  );
  const inBody = operationOf(binding)
    ?.element(WSDL_NAMESPACE, 'output')
    ?.elements()
    .find(({ local }) => local === 'body')
    ?.attribute('parts')
    ?.split(/\s+/);
  const parts = (definition('message', output?.qualifiedAttribute('message'))?.elements(WSDL_NAMESPACE, 'part') ?? [])
    .filter((part) => inBody?.includes(part.attribute('name') ?? '') ?? true)
    .map((part) => {
      const ref = part.qualifiedAttribute('element');
      const content = ref && xsd('complexType', {}, xsd('sequence', {}, xsd('element', { ref })));
      return xsd('element', { name: part.attribute('name'), type: part.qualifiedAttribute('type') }, content);
    });
  const element = xsd('element', { name: wrapper.local }, xsd('complexType', {}, xsd('all', {}, parts)));
  return [xsd('schema', { targetNamespace: wrapper.namespace || undefined }, element)];
}
