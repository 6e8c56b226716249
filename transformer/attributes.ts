import type { QName, XmlElement } from '../common/xml/index.js';
import { refuse } from './findings.js';

export function requiredAttribute(element: XmlElement, name: string): string {
  return (
    element.attribute(name) ||
    refuse({
      code: 'missing-attribute',
      at: element,
      message: `<${element.local}> has no "${name}"`,
      remedy: `Add the attribute "${name}".`,
    })
  );
}

export function requiredName(element: XmlElement, attribute: string): QName {
  return resolveName(element, requiredAttribute(element, attribute));
}

export function optionalName(element: XmlElement, attribute: string): QName | undefined {
  return element.attribute(attribute) ? requiredName(element, attribute) : undefined;
}

export function resolveName(element: XmlElement, lexical: string): QName {
  return (
    element.resolve(lexical) ??
    refuse({
      code: 'unbound-prefix',
      at: element,
      message: `the prefix of "${lexical}" is not declared`,
      remedy: 'Declare it with xmlns on this element or one around it.',
    })
  );
}
