import { declarePrefix, lexicalName, xpathLiteral, type QName, type XmlElement } from '../../common/xml/index.js';
import { ownerOf } from '../bpel/declarations.js';
import { correlationsOf, propertiesOf, receiversIn, type Correlation } from '../bpel/messaging.js';
import { expression, sequence } from '../bpel/statements.js';
import { bodyOf, bpel, isBpel, isLoop } from '../bpel/tree.js';
import { selectsAttribute } from '../manifest/aliases.js';
import { BPEL } from '../namespaces.js';
import type { Alias, Message } from '../wsdl/model.js';
import type { Rewrite } from './rewrite.js';
import { assign, scopeWith, set, stringVariable } from './syntax.js';

/**
 * The sidecar keeps the values of correlation sets, and only of those that some receiver matches. This numbers them, and
 * has a scope that can run again say so.
 */
export function reportScopeEntries(rewrite: Rewrite): void {
  const matched = receiversIn(rewrite.root)
    .flatMap(correlationsOf)
    .filter(({ initiate }) => initiate !== 'yes');
  for (const { set } of matched) rewrite.setNumber(set);
  const repeats = (element: XmlElement): boolean => isLoop(element) || isBpel(element, 'eventHandlers');
  for (const scope of new Set(rewrite.sets.map(ownerOf))) {
    if (!scope.ancestors().some(repeats)) continue;
    const sets = rewrite.sets.filter((each) => ownerOf(each) === scope).map((each) => rewrite.setNumber(each));
    bodyOf(scope)?.wrap((body) => sequence(rewrite.exchange({ site: { kind: 'enter', sets } }), body));
  }
}

/** The activities that report the sets which a message initiates. As in ODE, a set keeps the first values it is given. */
export function initiations(
  rewrite: Rewrite,
  correlations: Correlation[],
  variable: string | undefined,
  message: Message | undefined,
): XmlElement[] {
  const initiated = correlations.filter(({ set, initiate }) => initiate !== 'no' && rewrite.sets.includes(set));
  return variable === undefined || !message
    ? []
    : initiated.map((each) => initiation(rewrite, each, variable, message));
}

function initiation(
  rewrite: Rewrite,
  { set: declaration, source }: Correlation,
  variable: string,
  message: Message,
): XmlElement {
  const values = propertiesOf(declaration).map((property, position) => ({
    name: rewrite.nameFor(`Property${position}-`),
    from: valueOf(variable, property, rewrite.process.definitions.alias(property, message, source)),
  }));
  const report = rewrite.exchange({
    site: { kind: 'initiate', set: rewrite.setNumber(declaration) },
    values: values.map(({ name }) => `$${name}`),
  });
  return scopeWith(
    values.map(({ name }) => stringVariable(name)),
    sequence(assign(values.map(({ name, from }) => set(name, from))), report),
  );
}

/** `getVariableProperty` reads a value exactly as ODE's own correlation does, which a copy from the property does not. */
function valueOf(variable: string, property: QName, alias: Alias): XmlElement {
  const from = selectsAttribute(alias) ? bpel('from', { variable }) : expression('from', '');
  const name = lexicalName(from, property);
  if (selectsAttribute(alias)) return from.setAttribute('property', name);
  from.text = `string(${declarePrefix(from, BPEL)}:getVariableProperty(${xpathLiteral(variable)}, ${xpathLiteral(name)}))`;
  return from;
}
