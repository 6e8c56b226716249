/**
 * A message as ODE holds it: a `<message>` with one child for each part and each header. ODE gives it to a process of the
 * same engine as it is, while a SOAP binding can lose some of it. Where that may happen, the whole message travels beside
 * its bound form, in a header that no client or partner sees.
 */
import type { MessageLayout, MessagePart } from '../manifest.js';
import { LOCKSTEP_NAMESPACE } from '../sites.js';
import {
  buildElement,
  formatQName,
  parseQName,
  parseXml,
  writeElement,
  type Content,
  type XmlElement,
} from '../xml/index.js';
import { copyElement } from './edit.js';
import { findHeader, type Head, type HeaderBlock } from './envelope.js';
import { buildEnvelope } from './faults.js';

export const WHOLE_HEADER = 'lockstepMessage';
/** On that header: the binding could not carry the message, so the rest of the envelope only stands in for it. */
const UNBINDABLE = 'unbindable';
/** ODE's mark on a child that is a header. */
export const HEADER_MARK = 'headerPart';

export function wholeBlockOf(envelope: Head): HeaderBlock | undefined {
  return findHeader(envelope, LOCKSTEP_NAMESPACE, WHOLE_HEADER);
}

export function readBlock({ bytes, root, header }: Head, block: HeaderBlock): XmlElement {
  return parseXml(copyElement(bytes, header ? [root, header] : [root], block)).root;
}

export function isUnbindable(envelope: Head): boolean {
  return wholeBlockOf(envelope)?.attributes.has(UNBINDABLE) ?? false;
}

export function wholeHeader(message: XmlElement, unbindable = false): string {
  const mark = unbindable ? ` ${UNBINDABLE}="true"` : '';
  const tag = `lockstep:${WHOLE_HEADER}`;
  return `<${tag} xmlns:lockstep="${LOCKSTEP_NAMESPACE}"${mark}>${writeElement(message)}</${tag}>`;
}

export function isHeader(child: XmlElement): boolean {
  return Boolean(child.attribute(HEADER_MARK));
}

export function messageOf(...children: Content[]): XmlElement {
  return buildElement({ namespace: '', local: 'message' }, {}, children);
}

export function partOf(name: string, content: Content, asHeader = false): XmlElement {
  return buildElement({ namespace: '', local: name }, { [HEADER_MARK]: asHeader ? 'true' : undefined }, content);
}

/** A part with nothing in it, for a binding that demands one. */
export function emptyPart({ name, element, place }: MessagePart): XmlElement {
  return partOf(name, element !== undefined && buildElement(parseQName(element)), place === 'header');
}

/** The message in the envelope's own header, if it has one. */
export function wholeMessageIn(envelope: Head): XmlElement | undefined {
  const block = wholeBlockOf(envelope);
  return block && readBlock(envelope, block).elements()[0];
}

/** The message that ODE reads from an envelope. */
export function unbind(envelope: Buffer, { wrapper, parts }: MessageLayout): XmlElement {
  const { root } = parseXml(envelope);
  const [blocks = [], payloads = []] = ['Header', 'Body'].map((local) =>
    root.element(root.namespace, local)?.elements(),
  );
  const inBody = parts
    .filter(({ place }) => place === 'body')
    .map(({ name }, index) => (wrapper === undefined ? partOf(name, payloads[index]) : payloads[0]?.element('', name)));
  const nameOf = (block: XmlElement): string =>
    parts.find(({ place, element }) => place === 'header' && element === formatQName(block))?.name ?? block.local;
  const lastOfEachName = new Map(blocks.map((block) => [nameOf(block), block]));
  return messageOf(
    inBody,
    Array.from(lastOfEachName, ([name, block]) => partOf(name, block, true)),
  );
}

/** An envelope from which ODE reads as much of the message as the binding carries, and the process perhaps all of it. */
export function bind(message: XmlElement, { wrapper, parts, takesWhole }: MessageLayout): Buffer {
  const placed = (where: MessagePart['place']): XmlElement[] =>
    parts.filter(({ place }) => place === where).map((part) => message.element('', part.name) ?? emptyPart(part));
  const declared = placed('header');
  const blocks = [...new Set([...declared, ...message.elements().filter(isHeader)])]
    .flatMap((header) => header.elements().slice(0, 1))
    .map(withoutDemands);
  const headers = blocks.map(writeElement).join('') + (takesWhole ? wholeHeader(message) : '');
  const body =
    wrapper === undefined
      ? placed('body').flatMap((part) => part.elements().slice(0, 1))
      : [wrap(wrapper, placed('body'))];
  return buildEnvelope(body.map(writeElement).join(''), headers);
}

function wrap(wrapper: string, parts: XmlElement[]): XmlElement {
  const name = parseQName(wrapper);
  const copies = parts.map((part) => part.clone());
  return buildElement({ ...name, prefix: name.namespace && 'odens' }, {}, copies);
}

/** Only a SOAP node checks `mustUnderstand`, and the message passes none. */
function withoutDemands(block: XmlElement): XmlElement {
  const copy = block.clone();
  copy.attributes = copy.attributes.filter(({ local }) => local !== 'mustUnderstand');
  return copy;
}
