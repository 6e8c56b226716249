import { invariant } from '../errors.js';
import { XML_NAMESPACE, type PrefixedName, type QName } from './names.js';

export interface XmlAttribute {
  namespace: string;
  local: string;
  prefix: string;
  value: string;
}

export type XmlLeaf =
  | { kind: 'text'; text: string }
  | { kind: 'cdata'; text: string }
  | { kind: 'comment'; text: string }
  | { kind: 'instruction'; target: string; text: string };

export type XmlNode = XmlElement | XmlLeaf;

export interface XmlDocument {
  root: XmlElement;
  /** The comments and processing instructions around the root. */
  before: XmlLeaf[];
  after: XmlLeaf[];
}

/** An element as its author wrote it, for messages about it after it has been rewritten. */
export interface Origin {
  local: string;
  name?: string;
  /** A name that it gives to something else, as a loop does to its counter. */
  declares?: string;
  /** The way to it from the root, by the names of elements where they have one. */
  path: string;
  line: number;
}

/**
 * A mutable element. Prefixes also occur in text and attribute values, where no library can see them, so an element
 * that is moved or cloned takes every namespace in scope along. The writer drops those of them that repeat.
 */
export class XmlElement implements PrefixedName {
  readonly kind = 'element';
  namespace: string;
  local: string;
  prefix: string;
  /** Namespaces declared here, by prefix; the empty prefix is the default namespace. */
  declarations = new Map<string, string>();
  /** Whether `declarations` are as the source had them. One that repeats is then written too: ODE copies it with its element. */
  declaresAsWritten = false;
  /** In document order, without namespace declarations. */
  attributes: XmlAttribute[] = [];
  /** Set by whoever rewrites the tree. A clone keeps it. */
  origin?: Origin;
  #parent: XmlElement | undefined;
  #children: XmlNode[] = [];

  /** `line` is where the start tag opens, or 0 for an element that was built. */
  constructor(
    name: PrefixedName,
    public line = 0,
  ) {
    this.namespace = name.namespace;
    this.local = name.local;
    this.prefix = name.prefix;
  }

  get parent(): XmlElement | undefined {
    return this.#parent;
  }

  get children(): readonly XmlNode[] {
    return this.#children;
  }

  /** All the text inside, at any depth. */
  get text(): string {
    return this.#children
      .map((child) => (isCharacterData(child) || child.kind === 'element' ? child.text : ''))
      .join('');
  }

  set text(text: string) {
    this.replaceChildren({ kind: 'text', text });
  }

  /** The text directly inside. */
  get ownText(): string {
    return this.#children.map((child) => (isCharacterData(child) ? child.text : '')).join('');
  }

  is(namespace: string, local?: string): boolean {
    return this.namespace === namespace && (local === undefined || this.local === local);
  }

  /** The child elements: all, those of a namespace, or those of a name. */
  elements(namespace?: string, local?: string): XmlElement[] {
    return this.#children.filter(
      (child): child is XmlElement =>
        child.kind === 'element' && (namespace === undefined || child.is(namespace, local)),
    );
  }

  element(namespace: string, local: string): XmlElement | undefined {
    return this.elements(namespace, local)[0];
  }

  /** The elements below this one, in document order. The list is a snapshot, so the caller may rewrite as it goes. */
  descendants(namespace?: string, local?: string): XmlElement[] {
    const found: XmlElement[] = [];
    const visit = (element: XmlElement): void => {
      if (namespace === undefined || element.is(namespace, local)) found.push(element);
      element.elements().forEach(visit);
    };
    this.elements().forEach(visit);
    return found;
  }

  /** From the parent up to the root. */
  ancestors(): XmlElement[] {
    const found: XmlElement[] = [];
    for (let ancestor = this.#parent; ancestor; ancestor = ancestor.#parent) found.push(ancestor);
    return found;
  }

  attribute(local: string, namespace = ''): string | undefined {
    return this.attributes.find((each) => each.local === local && each.namespace === namespace)?.value;
  }

  /** Sets an attribute that has no namespace. */
  setAttribute(local: string, value: string): this {
    const existing = this.attributes.find((each) => each.local === local && each.namespace === '');
    if (existing) existing.value = value;
    else this.attributes.push({ prefix: '', namespace: '', local, value });
    return this;
  }

  /** Returns the value that the attribute had. */
  removeAttribute(local: string, namespace = ''): string | undefined {
    const index = this.attributes.findIndex((each) => each.local === local && each.namespace === namespace);
    return index < 0 ? undefined : this.attributes.splice(index, 1)[0]?.value;
  }

  /** Undefined for a prefix that is not bound. With no default namespace, the empty prefix gives ''. */
  lookupNamespace(prefix: string): string | undefined {
    if (prefix === 'xml') return XML_NAMESPACE;
    const declared = this.declarations.get(prefix);
    if (declared !== undefined) return declared;
    if (this.#parent) return this.#parent.lookupNamespace(prefix);
    return prefix === '' ? '' : undefined;
  }

  namespacesInScope(): Map<string, string> {
    return new Map([...(this.#parent?.namespacesInScope() ?? [['', '']]), ...this.declarations]);
  }

  /** Reads `prefix:local` as this element's namespaces have it. Undefined when the prefix is not bound. */
  resolve(lexical: string): QName | undefined {
    const name = lexical.trim();
    const colon = name.indexOf(':');
    const namespace = this.lookupNamespace(colon < 0 ? '' : name.slice(0, colon));
    return namespace === undefined ? undefined : { namespace, local: name.slice(colon + 1) };
  }

  /** An attribute whose value is a qualified name. Undefined when it is absent or its prefix is not bound. */
  qualifiedAttribute(local: string): QName | undefined {
    const value = this.attribute(local);
    return value === undefined ? undefined : this.resolve(value);
  }

  /** Like every insertion, it takes an element out of its old place. */
  append(...nodes: XmlNode[]): this {
    for (const node of nodes) this.#children.push(this.#adopt(node));
    return this;
  }

  prepend(...nodes: XmlNode[]): this {
    const adopted = nodes.map((node) => this.#adopt(node));
    this.#children.unshift(...adopted);
    return this;
  }

  replaceChildren(...nodes: XmlNode[]): this {
    for (const child of this.elements()) child.#release();
    this.#children = [];
    return this.append(...nodes);
  }

  before(...nodes: XmlNode[]): void {
    this.#insertBeside(0, nodes);
  }

  after(...nodes: XmlNode[]): void {
    this.#insertBeside(1, nodes);
  }

  /** To put a wrapper around this element, use `wrap`. */
  replaceWith(...nodes: XmlNode[]): void {
    this.before(...nodes);
    this.remove();
  }

  /** Puts in this element's place whatever `build` returns, which may take this element in. */
  wrap(build: (self: this) => XmlElement): XmlElement {
    const place = new XmlElement(this);
    this.replaceWith(place);
    const wrapper = build(this);
    place.replaceWith(wrapper);
    return wrapper;
  }

  remove(): this {
    const parent = this.#parent;
    if (parent) {
      parent.#children.splice(parent.#children.indexOf(this), 1);
      this.#release();
    }
    return this;
  }

  /** A deep copy with no parent. It keeps line numbers. */
  clone(): XmlElement {
    const copy = this.#copy(this.namespacesInScope());
    copy.declaresAsWritten = false;
    return copy;
  }

  #copy(declarations: Map<string, string>): XmlElement {
    const copy = new XmlElement(this, this.line);
    copy.origin = this.origin;
    copy.declarations = declarations;
    copy.declaresAsWritten = this.declaresAsWritten;
    copy.attributes = this.attributes.map((attribute) => ({ ...attribute }));
    for (const child of this.#children) {
      copy.append(child.kind === 'element' ? child.#copy(new Map(child.declarations)) : { ...child });
    }
    return copy;
  }

  #release(): void {
    this.declarations = this.namespacesInScope();
    this.declaresAsWritten = false;
    this.#parent = undefined;
  }

  #adopt(node: XmlNode): XmlNode {
    if (node.kind === 'element') node.remove().#parent = this;
    return node;
  }

  #insertBeside(offset: 0 | 1, nodes: XmlNode[]): void {
    const parent = this.#parent;
    invariant(parent, `<${this.local}> has a parent to insert into`);
    const adopted = nodes.map((node) => parent.#adopt(node));
    parent.#children.splice(parent.#children.indexOf(this) + offset, 0, ...adopted);
  }
}

function isCharacterData(node: XmlNode): boolean {
  return node.kind === 'text' || node.kind === 'cdata';
}
