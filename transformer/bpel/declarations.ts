import type { QName, XmlElement } from '../../common/xml/index.js';
import { optionalName } from '../attributes.js';
import { refuse } from '../findings.js';
import { BPEL, XSD } from '../namespaces.js';
import { isActivity, isBpel } from './tree.js';

export type DeclarationKind = 'variable' | 'partnerLink' | 'correlationSet' | 'messageExchange' | 'link';

/** The elements that declare a variable without a `<variable>`, and the attribute that names it. */
const IMPLICIT_VARIABLES = new Map([
  ['catch', 'faultVariable'],
  ['onEvent', 'variable'],
  ['forEach', 'counterName'],
]);

/**
 * The declaration that a name means at an element. That of a variable may also be a `catch`, an `onEvent` or a `forEach`.
 * A declaration's identity is its element.
 */
export function findDeclaration(kind: DeclarationKind, name: string, at: XmlElement): XmlElement | undefined {
  let inner: XmlElement | undefined;
  for (let outer: XmlElement | undefined = at; outer; inner = outer, outer = outer.parent) {
    // The links of a scope or flow belong to its surroundings.
    if (isBpel(inner, 'sources', 'targets')) continue;
    const declarations = outer.element(BPEL, `${kind}s`)?.elements(BPEL, kind);
    const declared = declarations?.find((each) => each.attribute('name') === name);
    if (declared) return declared;
    const isVisible = !isBpel(outer, 'forEach') || (inner !== undefined && isActivity(inner));
    if (kind === 'variable' && isVisible && implicitVariableOf(outer) === name) return outer;
  }
  return undefined;
}

export function requireDeclaration(kind: DeclarationKind, name: string, at: XmlElement): XmlElement {
  return (
    findDeclaration(kind, name, at) ??
    refuse({
      code: 'undeclared-name',
      at,
      message: `the ${kind} "${name}" is not declared`,
      remedy: `Correct the name, or declare it in an enclosing ${kind === 'link' ? 'flow' : 'scope'}.`,
    })
  );
}

export function declaredName(declaration: XmlElement): string {
  return declaration.attribute(namingAttributeOf(declaration)) ?? '';
}

export function namingAttributeOf(declaration: XmlElement): string {
  return IMPLICIT_VARIABLES.get(declaration.local) ?? 'name';
}

export function kindOf(declaration: XmlElement): DeclarationKind {
  return IMPLICIT_VARIABLES.has(declaration.local) ? 'variable' : (declaration.local as DeclarationKind);
}

/** The element within which a declaration is visible: a scope, the process, a flow, a handler or a forEach. */
export function ownerOf(declaration: XmlElement): XmlElement {
  return implicitVariableOf(declaration) === undefined ? (declaration.parent?.parent ?? declaration) : declaration;
}

/** A variable's type, as the attributes of a `<variable>` would give it. Exactly one is set. */
export function typeOf(variable: XmlElement): { messageType?: QName; element?: QName; type?: QName } {
  if (isBpel(variable, 'forEach')) return { type: { namespace: XSD, local: 'int' } };
  const messageType = optionalName(variable, 'messageType') ?? optionalName(variable, 'faultMessageType');
  if (messageType) return { messageType };
  const type = optionalName(variable, 'type');
  return type ? { type } : { element: optionalName(variable, 'element') ?? optionalName(variable, 'faultElement') };
}

/** Whether a variable has one of XML Schema's own simple types. Expressions get its text, and never its node. */
export function holdsText(variable: XmlElement): boolean {
  const { type } = typeOf(variable);
  return type?.namespace === XSD && type.local !== 'anyType';
}

function implicitVariableOf(element: XmlElement): string | undefined {
  const attribute = IMPLICIT_VARIABLES.get(element.local);
  return attribute && element.attribute(attribute);
}
