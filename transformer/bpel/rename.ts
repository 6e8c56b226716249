import type { XmlElement } from '../../common/xml/index.js';
import { BPEL } from '../namespaces.js';
import { declaredName, findDeclaration, kindOf, namingAttributeOf, ownerOf } from './declarations.js';
import { callsIn, isCallTo, isExpression, referenceTokensIn } from './expressions.js';
import { elementsIn, isBpel } from './tree.js';
import { namedUses } from './uses.js';
import { replaceSpans } from './xpath.js';

/**
 * Moves a tree from one namespace to another, but for the content of an element that it does not `enter`. Prefixes are
 * rebound, so names in text and attribute values follow.
 */
export function renameNamespace(
  root: XmlElement,
  from: string,
  to: string,
  enters?: (element: XmlElement) => boolean,
): void {
  for (const named of [root, ...root.attributes]) if (named.namespace === from) named.namespace = to;
  for (const [prefix, namespace] of root.declarations) if (namespace === from) root.declarations.set(prefix, to);
  if (enters?.(root) ?? true) for (const child of root.elements()) renameNamespace(child, from, to, enters);
}

/** Renames a variable or correlation set, and every use of it. */
export function renameDeclaration(declaration: XmlElement, newName: string): void {
  const kind = kindOf(declaration);
  const name = declaredName(declaration);
  const users = elementsIn(ownerOf(declaration)).filter((each) => findDeclaration(kind, name, each) === declaration);
  for (const element of users) {
    for (const use of namedUses(element)) {
      if (use.kind === kind && use.name === name) element.setAttribute(use.attribute, newName);
    }
    if (kind === 'variable' && isExpression(element) && !isBpel(element, 'joinCondition')) {
      renameInExpression(element, name, newName);
    }
  }
  declaration.setAttribute(namingAttributeOf(declaration), newName);
}

function renameInExpression(expression: XmlElement, name: string, newName: string): void {
  const references = referenceTokensIn(expression)
    .filter(({ value }) => value === name || value.startsWith(`${name}.`))
    .map((token) => ({ ...token, text: `$${newName}${token.value.slice(name.length)}` }));
  const literals = callsIn(expression)
    .filter((call) => isCallTo(call, BPEL, 'getVariableData', 'getVariableProperty'))
    .flatMap(({ literals: [first] }) => (first?.value === name ? [{ ...first, text: `'${newName}'` }] : []));
  expression.text = replaceSpans(expression.ownText, [...references, ...literals]);
}
