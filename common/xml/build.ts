import { digestOf } from '../digest.js';
import { XmlElement, type XmlNode } from './dom.js';
import { XML_NAMESPACE, type QName } from './names.js';

/** A qualified name as a value gets a prefix declared for it; an undefined value leaves the attribute out. */
export type Attributes = Record<string, string | QName | undefined>;

/** A string is text, never markup. `undefined` and `false` are left out. */
export type Content = XmlNode | string | undefined | false | readonly Content[];

export type ElementBuilder = (local: string, attributes?: Attributes, ...content: Content[]) => XmlElement;

/** Builds an element that declares what its own names need. Without a prefix it takes the default namespace. */
export function buildElement(
  name: QName & { prefix?: string },
  attributes: Attributes = {},
  ...content: Content[]
): XmlElement {
  const element = new XmlElement({ namespace: name.namespace, local: name.local, prefix: name.prefix ?? '' });
  element.declarations.set(element.prefix, element.namespace);
  for (const [local, value] of Object.entries(attributes)) {
    if (value !== undefined)
      element.setAttribute(local, typeof value === 'string' ? value : lexicalName(element, value));
  }
  for (const node of nodesOf(content)) element.append(node);
  return element;
}

/** `const wsdl = builderFor(WSDL, 'wsdl')`, then `wsdl('part', { name: 'body', element: qualifiedName })`. */
export function builderFor(namespace: string, prefix = ''): ElementBuilder {
  return (local, attributes, ...content) => buildElement({ namespace, local, prefix }, attributes, ...content);
}

/**
 * A prefix for a namespace, declared on the element. A new one is derived from the namespace, so it cannot hide a prefix
 * that the element's text relies on, wherever the element is put later.
 */
export function declarePrefix(element: XmlElement, namespace: string): string {
  if (namespace === XML_NAMESPACE) return 'xml';
  const bound = [...element.namespacesInScope()].find(([prefix, each]) => prefix !== '' && each === namespace);
  const prefix = bound?.[0] ?? `n${digestOf(namespace).slice(0, 8)}`;
  element.declarations.set(prefix, namespace);
  return prefix;
}

/** How to write a qualified name in the element's text or attributes. Declares what that needs. */
export function lexicalName(element: XmlElement, name: QName): string {
  if (name.namespace !== '') return `${declarePrefix(element, name.namespace)}:${name.local}`;
  const inherited = element.lookupNamespace('') ?? '';
  for (const child of element.elements()) if (!child.declarations.has('')) child.declarations.set('', inherited);
  if (element.prefix === '' && element.namespace !== '') element.prefix = declarePrefix(element, element.namespace);
  element.declarations.set('', '');
  return name.local;
}

/** Sets an attribute that has a namespace. */
export function setQualifiedAttribute(element: XmlElement, name: QName, value: string): void {
  element.removeAttribute(name.local, name.namespace);
  const prefix = declarePrefix(element, name.namespace);
  element.attributes.push({ prefix, namespace: name.namespace, local: name.local, value });
}

function nodesOf(content: Content): XmlNode[] {
  if (content === undefined || content === false) return [];
  if (typeof content === 'string') return [{ kind: 'text', text: content }];
  return 'kind' in content ? [content] : content.flatMap(nodesOf);
}
