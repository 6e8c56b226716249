import { SaxesParser, type SaxesTagNS } from 'saxes';
import { decodeXml } from './decode.js';
import { XmlElement, type XmlDocument, type XmlLeaf } from './dom.js';
import { XmlError } from './errors.js';

const XMLNS_NAMESPACE = 'http://www.w3.org/2000/xmlns/';

/** Code that walks a tree recurses, so depth is bounded where the tree enters. */
const DEFAULT_MAX_DEPTH = 256;

export interface ParseOptions {
  /** From a Content-Type header. A byte-order mark overrides it. */
  charset?: string;
  maxDepth?: number;
}

/** Throws `XmlError` for anything but one well-formed document without a DOCTYPE. */
export function parseXml(source: Uint8Array | string, options: ParseOptions = {}): XmlDocument {
  const { charset, maxDepth = DEFAULT_MAX_DEPTH } = options;
  const parser = new SaxesParser({ xmlns: true });
  const before: XmlLeaf[] = [];
  const after: XmlLeaf[] = [];
  const open: XmlElement[] = [];
  let root: XmlElement | undefined;
  let tagLine = 1;

  const add = (leaf: XmlLeaf): void => {
    const parent = open.at(-1);
    if (parent) parent.append(leaf);
    else if (leaf.kind !== 'text') (root ? after : before).push(leaf);
  };
  parser.on('error', ({ message }) => {
    const reason = message.slice(message.indexOf(' ') + 1, message.endsWith('.') ? -1 : undefined);
    throw new XmlError('xml-malformed', `the XML is not well-formed: ${reason.slice(0, 200)}`, parser.line);
  });
  parser.on('doctype', () => {
    throw new XmlError('xml-doctype', 'a DOCTYPE is not allowed', parser.line);
  });
  parser.on('opentagstart', () => {
    // The parser has read one character past the name, which may have been a line break.
    tagLine = parser.column === 0 ? parser.line - 1 : parser.line;
    if (open.length >= maxDepth) {
      throw new XmlError('xml-too-deep', `elements are nested more than ${maxDepth} deep`, tagLine);
    }
  });
  parser.on('opentag', (tag) => {
    const element = elementOf(tag, tagLine);
    open.at(-1)?.append(element);
    open.push(element);
    root ??= element;
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', (text) => add({ kind: 'text', text }));
  parser.on('cdata', (text) => add({ kind: 'cdata', text }));
  parser.on('comment', (text) => add({ kind: 'comment', text }));
  parser.on('processinginstruction', ({ target, body }) => add({ kind: 'instruction', target, text: body }));
  parser.write(typeof source === 'string' ? source : decodeXml(source, charset)).close();

  if (!root) throw new XmlError('xml-malformed', 'the XML has no root element');
  return { root, before, after };
}

function elementOf(tag: SaxesTagNS, line: number): XmlElement {
  const element = new XmlElement({ namespace: tag.uri, local: tag.local, prefix: tag.prefix }, line);
  element.declaresAsWritten = true;
  for (const [prefix, namespace] of Object.entries(tag.ns)) element.declarations.set(prefix, namespace);
  for (const { uri, local, prefix, value } of Object.values(tag.attributes)) {
    if (uri !== XMLNS_NAMESPACE) element.attributes.push({ namespace: uri, local, prefix, value });
  }
  return element;
}
