import { formatQName, sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { optionalName, requiredAttribute, requiredName } from '../attributes.js';
import { refuse } from '../findings.js';
import { PARTNER_LINK_TYPES, PROPERTIES, WSDL } from '../namespaces.js';
import type { Alias, Message, Operation, Part, PortType } from './model.js';

/**
 * Look-ups in some WSDL documents; the first that defines a name wins. They read the trees as they are now.
 * `at` is the element that uses the name: a name that is not defined is refused there.
 */
export class Definitions {
  /** The `<definitions>` roots, by file. */
  readonly roots: Map<string, XmlElement>;

  constructor(roots: Iterable<[string, XmlElement]>) {
    this.roots = new Map([...roots].filter(([, root]) => root.is(WSDL, 'definitions')));
  }

  find(namespace: string, kind: string, name: QName, at: XmlElement): { file: string; source: XmlElement } {
    return this.#lookUp(namespace, kind, name) ?? refuseUndefined(at, `the ${kind} ${formatQName(name)}`);
  }

  message(name: QName, at: XmlElement): Message {
    return { ...this.find(WSDL, 'message', name, at), name, parts: this.partsOf(name) };
  }

  /** None when the message is not defined. */
  partsOf(message: QName): Part[] {
    return (this.#lookUp(WSDL, 'message', message)?.source.elements(WSDL, 'part') ?? []).map((part) => ({
      name: requiredAttribute(part, 'name'),
      element: optionalName(part, 'element'),
      type: optionalName(part, 'type'),
    }));
  }

  portType(name: QName, at: XmlElement): PortType {
    const found = this.find(WSDL, 'portType', name, at);
    const hasMessage = (each: XmlElement) => each.element(WSDL, 'input') ?? each.element(WSDL, 'output');
    const usable = found.source.elements(WSDL, 'operation').filter(hasMessage);
    return { ...found, name, operations: usable.map((each) => this.#operation(each, found.file, name.namespace)) };
  }

  /** The port type of one role of a partner link type. */
  role(partnerLinkType: QName, role: string, at: XmlElement): PortType {
    const { source } = this.find(PARTNER_LINK_TYPES, 'partnerLinkType', partnerLinkType, at);
    const found =
      source.elements(PARTNER_LINK_TYPES, 'role').find((each) => each.attribute('name') === role) ??
      refuseUndefined(at, `the role "${role}" of ${formatQName(partnerLinkType)}`);
    return this.portType(requiredName(found, 'portType'), found);
  }

  alias(property: QName, message: Message, at: XmlElement): Alias {
    for (const [file, root] of this.roots) {
      for (const source of root.elements(PROPERTIES, 'propertyAlias')) {
        if (!sameQName(source.qualifiedAttribute('propertyName'), property)) continue;
        if (!sameQName(source.qualifiedAttribute('messageType'), message.name)) continue;
        const part = source.attribute('part');
        // The engine also takes a query in the namespace of processes.
        const query = source.elements().find((each) => each.local === 'query' && each.text.trim() !== '');
        return { file, source, part: part ? partOf(message, part, source) : undefined, query };
      }
    }
    return refuseUndefined(at, `an alias of the property ${formatQName(property)} for ${formatQName(message.name)}`);
  }

  #lookUp(namespace: string, kind: string, name: QName): { file: string; source: XmlElement } | undefined {
    for (const [file, root] of this.roots) {
      if ((root.attribute('targetNamespace') ?? '') !== name.namespace) continue;
      const source = root.elements(namespace, kind).find((each) => each.attribute('name') === name.local);
      if (source) return { file, source };
    }
    return undefined;
  }

  /** As in ODE, a message that is absent or not defined has no parts, and is wrong only where a process uses it. */
  #operation(source: XmlElement, file: string, namespace: string): Operation {
    const messageOf = (use: XmlElement): Message => {
      const name = optionalName(use, 'message') ?? { namespace: '', local: '' };
      return { file, source: use, ...this.#lookUp(WSDL, 'message', name), name, parts: this.partsOf(name) };
    };
    const output = source.element(WSDL, 'output');
    return {
      name: requiredAttribute(source, 'name'),
      source,
      input: messageOf(source.element(WSDL, 'input') ?? source),
      output: output && messageOf(output),
      faults: source.elements(WSDL, 'fault').map((fault) => ({
        name: { namespace, local: requiredAttribute(fault, 'name') },
        message: messageOf(fault),
      })),
    };
  }
}

function partOf(message: Message, name: string, at: XmlElement): Part {
  return (
    message.parts.find((part) => part.name === name) ??
    refuseUndefined(at, `the part "${name}" of ${formatQName(message.name)}`)
  );
}

export function refuseUndefined(at: XmlElement, what: string): never {
  refuse({
    code: 'undefined-name',
    at,
    message: `${what} is not defined`,
    remedy: 'Correct the name and its namespace, or import the WSDL that defines it.',
  });
}
