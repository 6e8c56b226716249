/** Compares two messages by what they mean to whoever receives them. */
import { ENVELOPE_NAMESPACE, isAddressing } from '../../common/soap/names.js';
import { buildElement, formatQName, parseXml, XmlError, type XmlElement } from '../../common/xml/index.js';

const XSI_TYPE = '{http://www.w3.org/2001/XMLSchema-instance}type';
/** ODE writes its session header in two namespaces, and reads it in this one. */
export const SESSION_NAMESPACE = 'http://www.intalio.com/type/session';
const SESSION_NAMESPACES = [SESSION_NAMESPACE, 'http://www.apache.org/ode/type/session'];
const QUALIFIED_NAME = /^\s*(?:([\p{L}_][\p{L}\p{N}_.-]*):)?[\p{L}_][\p{L}\p{N}_.-]*\s*$/u;
/** Axis2 numbers the prefixes that it makes up, and writes them into the text of faults without binding them. */
const COUNTED_PREFIX = /\baxis2ns\d+:/g;

/** A side is undefined where that message has no such thing. */
export interface Mismatch {
  /** Such as `/Envelope/Body/order/item[2]/@id`. */
  path: string;
  expected: string | undefined;
  actual: string | undefined;
}

/** Replaces what may differ in a text or an attribute, such as the port of the engine. */
export type Mask = (text: string) => string;

/**
 * Empty when the two mean the same. Names, namespaces, attributes, text and the order of elements count, and a
 * qualified name in text counts by the namespace of its prefix. These do not: prefixes, comments, CDATA marks, white
 * space between elements, the order of attributes and of SOAP headers, an empty Header, message ids and session ids.
 * What is not XML is compared as text.
 */
export function messageMismatches(expected: string, actual: string, mask: Mask = (text) => text): Mismatch[] {
  const [one, other] = [rootOf(expected), rootOf(actual)];
  if (!one || !other) return unequal('/', mask(expected), mask(actual));
  return new Comparison(mask).children('', [one], [other]);
}

export function rootOf(text: string): XmlElement | undefined {
  try {
    return parseXml(text).root;
  } catch (error) {
    if (error instanceof XmlError) return undefined;
    throw error;
  }
}

export function isSoap(element: XmlElement | undefined, local: string): boolean {
  return Object.values(ENVELOPE_NAMESPACE).some((namespace) => element?.is(namespace, local));
}

function unequal(path: string, expected: string | undefined, actual: string | undefined): Mismatch[] {
  return expected === actual ? [] : [{ path, expected, actual }];
}

class Comparison {
  readonly #mask: Mask;

  constructor(mask: Mask) {
    this.#mask = (text) => mask(text).replace(COUNTED_PREFIX, 'axis2ns:');
  }

  /** Pairs elements by their local name and occurrence, so that a wrong namespace is shown as just that. */
  children(path: string, expected: XmlElement[], actual: XmlElement[]): Mismatch[] {
    const [ones, others] = [byStep(expected), byStep(actual)];
    const found = [...new Set([...ones.keys(), ...others.keys()])].flatMap((step) => {
      const [one, other] = [ones.get(step), others.get(step)];
      const names = unequal(`${path}/${step}`, one && `<${formatQName(one)}>`, other && `<${formatQName(other)}>`);
      return one && other ? [...names, ...this.#element(`${path}/${step}`, one, other)] : names;
    });
    const order = (own: typeof ones, rest: typeof ones) => [...own.keys()].filter((step) => rest.has(step)).join(', ');
    return [...found, ...unequal(`${path}/*`, order(ones, others), order(others, ones))];
  }

  #element(path: string, one: XmlElement, other: XmlElement): Mismatch[] {
    const [ones, others] = [attributesOf(one), attributesOf(other)];
    const attributes = [...new Set([...ones.keys(), ...others.keys()])].flatMap((name) =>
      this.#value(`${path}/@${name}`, [one, ones.get(name)], [other, others.get(name)], name === XSI_TYPE),
    );
    const texts = isMadeUp(one) ? [] : this.#value(`${path}/text()`, [one, textOf(one)], [other, textOf(other)], false);
    return [...attributes, ...texts, ...this.children(path, childrenOf(one), childrenOf(other))];
  }

  #value(path: string, one: Value, other: Value, isName: boolean): Mismatch[] {
    const asName = isName || [one, other].some(hasBoundPrefix);
    const shown = ([holder, text]: Value) => {
      if (text === undefined) return undefined;
      const name = asName && QUALIFIED_NAME.test(text) ? holder.resolve(text) : undefined;
      return name ? `{${name.namespace}}${name.local}` : this.#mask(text);
    };
    return unequal(path, shown(one), shown(other));
  }
}

/** A text, with the element whose prefixes it may use. */
type Value = [holder: XmlElement, text: string | undefined];

function hasBoundPrefix([holder, text = '']: Value): boolean {
  const prefix = QUALIFIED_NAME.exec(text)?.[1];
  return prefix !== undefined && holder.lookupNamespace(prefix) !== undefined;
}

function byStep(elements: XmlElement[]): Map<string, XmlElement> {
  const counts = new Map<string, number>();
  return new Map(
    elements.map((element) => {
      const count = (counts.get(element.local) ?? 0) + 1;
      counts.set(element.local, count);
      return [count === 1 ? element.local : `${element.local}[${count}]`, element];
    }),
  );
}

function attributesOf(element: XmlElement): Map<string, string> {
  return new Map(element.attributes.map((attribute) => [formatQName(attribute), attribute.value]));
}

function childrenOf(element: XmlElement): XmlElement[] {
  const children = element.elements();
  if (isSoap(element, 'Envelope') && !children.some((child) => isSoap(child, 'Header'))) {
    return [buildElement({ namespace: element.namespace, local: 'Header' }), ...children];
  }
  if (!isSoap(element, 'Header')) return children;
  return children.sort((one, other) => formatQName(one).localeCompare(formatQName(other), 'en'));
}

/** In mixed content, the text shows where each element stands in it. */
function textOf(element: XmlElement): string {
  const holdsElements = element.elements().length > 0 || ['Header', 'Body'].some((local) => isSoap(element, local));
  if (holdsElements && /^[ \t\r\n]*$/.test(element.ownText)) return '';
  const pieces = element.children.map((child) => {
    if (child.kind === 'element') return `<${child.local}/>`;
    return child.kind === 'text' || child.kind === 'cdata' ? child.text : '';
  });
  return pieces.join('');
}

function isMadeUp(element: XmlElement): boolean {
  return element.local === 'MessageID' ? isAddressing(element) : isSessionId(element);
}

export function isSessionId({ local, namespace }: XmlElement): boolean {
  return local === 'session' && SESSION_NAMESPACES.includes(namespace);
}
