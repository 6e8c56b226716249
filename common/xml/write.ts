import type { XmlDocument, XmlElement, XmlLeaf } from './dom.js';
import { escapeAttribute, escapeText } from './escape.js';
import type { PrefixedName } from './names.js';

type Scope = ReadonlyMap<string, string>;

const NO_NAMESPACES: Scope = new Map([['', '']]);

/** A whole document, to be stored as UTF-8. The same tree always gives the same text. */
export function writeXml(document: XmlDocument | XmlElement): string {
  const { root, before, after } = 'root' in document ? document : { root: document, before: [], after: [] };
  const parts = [...before.map(writeLeaf), writeElement(root), ...after.map(writeLeaf)];
  return `<?xml version="1.0" encoding="UTF-8"?>\n${parts.join('\n')}\n`;
}

/** One element without an XML declaration. It declares every namespace in scope, so it stands alone. */
export function writeElement(element: XmlElement): string {
  return write(element, element.namespacesInScope(), NO_NAMESPACES);
}

function write(element: XmlElement, declarations: Scope, outer: Scope): string {
  const repeats = element.declaresAsWritten && declarations === element.declarations;
  const fresh = [...declarations].filter(([prefix, namespace]) => repeats || outer.get(prefix) !== namespace);
  const scope = fresh.length === 0 ? outer : new Map([...outer, ...fresh]);
  const name = tagName(element);
  let text = `<${name}`;
  for (const [prefix, namespace] of fresh) text += ` xmlns${prefix && ':'}${prefix}="${escapeAttribute(namespace)}"`;
  for (const attribute of element.attributes) text += ` ${tagName(attribute)}="${escapeAttribute(attribute.value)}"`;
  if (element.children.length === 0) return `${text}/>`;
  text += '>';
  for (const child of element.children) {
    text += child.kind === 'element' ? write(child, child.declarations, scope) : writeLeaf(child);
  }
  return `${text}</${name}>`;
}

function tagName({ prefix, local }: PrefixedName): string {
  return prefix === '' ? local : `${prefix}:${local}`;
}

function writeLeaf(leaf: XmlLeaf): string {
  switch (leaf.kind) {
    case 'text':
      return escapeText(leaf.text);
    case 'cdata':
      return `<![CDATA[${leaf.text.replaceAll(']]>', ']]]]><![CDATA[>')}]]>`;
    case 'comment':
      return `<!--${leaf.text}-->`;
    case 'instruction':
      return `<?${leaf.target}${leaf.text && ' '}${leaf.text}?>`;
  }
}
