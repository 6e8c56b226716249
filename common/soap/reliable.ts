/** The wire form of WS-ReliableMessaging 1.1, for both its ends. */
import { escapeText } from '../xml/index.js';
import { addressingBlocks } from './addressing.js';
import { childOf, type Envelope, type Outline } from './envelope.js';
import { ENVELOPE_NAMESPACE, type SoapVersion } from './names.js';

export const RELIABLE = 'http://docs.oasis-open.org/ws-rx/wsrm/200702';

export type Range = [lower: number, upper: number];

export function isReliable({ namespace }: { namespace: string }): boolean {
  return namespace === RELIABLE;
}

export function actionOf(local: string): string {
  return `${RELIABLE}/${local}`;
}

/** An element of the protocol that stands alone. `content` is XML. */
export function element(local: string, content: string, attributes = ''): string {
  return `<wsrm:${local} xmlns:wsrm="${RELIABLE}"${attributes}>${content}</wsrm:${local}>`;
}

/** An element with text, for use inside `element`. */
export function field(local: string, text: string | number): string {
  return `<wsrm:${local}>${escapeText(String(text))}</wsrm:${local}>`;
}

export function endpoint(local: string, addressingNamespace: string, address: string): string {
  return `<wsrm:${local}>${addressingBlocks(addressingNamespace, { Address: address })}</wsrm:${local}>`;
}

export function sequenceBlock(id: string, number: number, version: SoapVersion): string {
  const demand = ` xmlns:soap="${ENVELOPE_NAMESPACE[version]}" soap:mustUnderstand="1"`;
  return element('Sequence', field('Identifier', id) + field('MessageNumber', number), demand);
}

export function acknowledgementBlock(id: string, ranges: Range[], isFinal = false): string {
  const written = ranges.map(([lower, upper]) => `<wsrm:AcknowledgementRange Lower="${lower}" Upper="${upper}"/>`);
  const content = (written.join('') || '<wsrm:None/>') + (isFinal ? '<wsrm:Final/>' : '');
  return element('SequenceAcknowledgement', field('Identifier', id) + content);
}

export function blocksNamed({ headers }: Envelope, local: string): Outline[] {
  return headers.filter((block) => isReliable(block) && block.local === local);
}

export function textOf(parent: Outline | undefined, local: string): string {
  return childOf(parent, local)?.text.trim() ?? '';
}

export function acknowledges(envelope: Envelope, id: string, number: number): boolean {
  const covers = ({ attributes }: Outline) =>
    Number(attributes.get('Lower')) <= number && number <= Number(attributes.get('Upper'));
  return blocksNamed(envelope, 'SequenceAcknowledgement').some(
    (block) => textOf(block, 'Identifier') === id && block.children.some(covers),
  );
}

/** The protocol's name for a fault. SOAP 1.2 has it as a subcode, and SOAP 1.1 in a header or as the code. */
export function faultNameOf(envelope: Envelope): string | undefined {
  if (!envelope.fault) return undefined;
  const subcode = childOf(childOf(childOf(envelope.payload, 'Code'), 'Subcode'), 'Value')?.textAsName;
  const own = [subcode, envelope.fault.code].find((name) => name?.startsWith(`{${RELIABLE}}`));
  const inHeader = textOf(blocksNamed(envelope, 'SequenceFault')[0], 'FaultCode');
  return own?.slice(RELIABLE.length + 2) ?? (inHeader.slice(inHeader.indexOf(':') + 1) || undefined);
}
