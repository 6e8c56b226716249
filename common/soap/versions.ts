import { escapeText, formatQName, parseQName, XML_NAMESPACE } from '../xml/index.js';
import { applyEdits, replaceElement, rewriteStartTag, tagName, type Edit } from './edit.js';
import { childOf, type Head, type HeaderBlock, type Outline } from './envelope.js';
import { nameElement, STANDARD_CODES } from './faults.js';
import { ENVELOPE_NAMESPACE, type SoapVersion } from './names.js';

const SOAP_12 = ENVELOPE_NAMESPACE['1.2'];
const TARGET_ATTRIBUTE: Record<SoapVersion, string> = { '1.1': 'actor', '1.2': 'role' };
const NEXT: Record<SoapVersion, string> = {
  '1.1': 'http://schemas.xmlsoap.org/soap/actor/next',
  '1.2': `${SOAP_12}/role/next`,
};
const ULTIMATE_RECEIVER = `${SOAP_12}/role/ultimateReceiver`;

function soapName(version: SoapVersion, local: string): string {
  return formatQName({ namespace: ENVELOPE_NAMESPACE[version], local });
}

/** Whether the receiver must refuse the message unless it knows this block. */
export function mustBeUnderstood({ attributes }: HeaderBlock, version: SoapVersion): boolean {
  const flag = attributes.get(soapName(version, 'mustUnderstand'))?.trim();
  const target = attributes.get(soapName(version, TARGET_ATTRIBUTE[version]));
  return (flag === '1' || flag === 'true') && (!target || target === NEXT[version] || target === ULTIMATE_RECEIVER);
}

/**
 * The message in a version of SOAP, with its business content untouched. The blocks that `understood` picks no longer
 * demand to be understood. A fault can go from SOAP 1.1 to 1.2 only, which is the way that replies go.
 */
export function inVersion(envelope: Head, to: SoapVersion, understood?: (block: HeaderBlock) => boolean): Buffer {
  const { version: from, root, header, body } = envelope;
  const fault = envelope.fault && body.children[0];
  const edits: Edit[] = [];
  for (const block of envelope.headers) {
    const release = mustBeUnderstood(block, from) && understood?.(block);
    if (!release && (from === to || block.attributes.size === 0)) continue;
    const attributes = convertAttributes(block, from, to);
    if (release) attributes.delete(soapName(to, 'mustUnderstand'));
    edits.push(rewriteStartTag(block, { attributes }));
  }
  if (from !== to) {
    for (const element of [root, header, body, fault]) if (element) edits.push(rebind(element, from, to));
    if (fault && to === '1.2') edits.push(...faultTo12(envelope, fault));
  }
  return applyEdits(envelope.bytes, edits);
}

function rebind(element: Outline, from: SoapVersion, to: SoapVersion): Edit {
  const declarations = Object.entries(element.declared).map(([prefix, namespace]): [string, string] => [
    prefix,
    namespace === ENVELOPE_NAMESPACE[from] ? ENVELOPE_NAMESPACE[to] : namespace,
  ]);
  return rewriteStartTag(element, {
    declared: Object.fromEntries(declarations),
    attributes: convertAttributes(element, from, to),
  });
}

function convertAttributes({ attributes }: Outline, from: SoapVersion, to: SoapVersion): Map<string, string> {
  const converted = new Map<string, string>();
  for (const [name, value] of attributes) {
    const { namespace, local } = parseQName(name);
    if (namespace !== ENVELOPE_NAMESPACE[from]) converted.set(name, value);
    else if (local === 'mustUnderstand')
      converted.set(soapName(to, local), ['1', 'true'].includes(value.trim()) ? '1' : '0');
    else if (local !== TARGET_ATTRIBUTE[from]) converted.set(soapName(to, local), value);
    else if (value !== ULTIMATE_RECEIVER)
      converted.set(soapName(to, TARGET_ATTRIBUTE[to]), value === NEXT[from] ? NEXT[to] : value);
  }
  return converted;
}

function faultTo12({ fault }: Head, element: Outline): Edit[] {
  const tag = (local: string) => tagName({ prefix: element.prefix, local });
  const wrap = (local: string, xml: string) => `<${tag(local)}>${xml}</${tag(local)}>`;
  const retag = (part: Outline, local: string, attributes = part.attributes) => {
    const opening = rewriteStartTag({ ...part, prefix: element.prefix, local }, { attributes });
    const closing = { start: part.contentEnd, end: part.end, text: `</${tag(local)}>` };
    return part.end === part.contentStart ? [opening] : [opening, closing];
  };
  const insert = (offset: number, text: string): Edit => ({ start: offset, end: offset, text });

  const edits: Edit[] = [];
  const [code, reason, actor] = ['faultcode', 'faultstring', 'faultactor'].map((local) => childOf(element, local));
  if (code && fault) {
    const name = parseQName(fault.code);
    const known = Object.entries(STANDARD_CODES).find(([local]) => fault.code === soapName('1.1', local));
    const subcode = known ? '' : wrap('Subcode', nameElement(tag('Value'), name));
    edits.push(replaceElement(code, wrap('Code', wrap('Value', tag(known?.[1] ?? 'Receiver')) + subcode)));
  }
  if (reason) {
    const language = new Map([[formatQName({ namespace: XML_NAMESPACE, local: 'lang' }), 'en-US']]);
    edits.push(
      insert(reason.start, `<${tag('Reason')}>`),
      ...retag(reason, 'Text', language),
      insert(reason.end, `</${tag('Reason')}>`),
    );
  }
  if (actor) edits.push(replaceElement(actor, wrap('Role', escapeText(actor.text))));
  if (fault?.detail) edits.push(...retag(fault.detail, 'Detail'));
  return edits;
}
