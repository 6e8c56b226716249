import { lexicalName, type XmlElement } from '../../../common/xml/index.js';
import { requireDeclaration, typeOf } from '../../bpel/declarations.js';
import { copy, fromVariable, sequence, toVariable } from '../../bpel/statements.js';
import { activitiesIn, bodyOf, bpel, elementsIn, nameSource } from '../../bpel/tree.js';
import type { Findings } from '../../findings.js';
import { BPEL } from '../../namespaces.js';

/** By element, the attributes that became child elements. */
const EXPRESSION_ATTRIBUTES = new Map([
  ['case', ['condition']],
  ['while', ['condition']],
  ['wait', ['for', 'until']],
  ['onAlarm', ['for', 'until']],
  ['source', ['transitionCondition']],
  ['from', ['query']],
  ['to', ['query']],
]);

/** Turns the syntax of BPEL4WS 1.1 into that of 2.0. The process is already in the new namespace. */
export function upgradeSyntax(process: XmlElement, findings: Findings): void {
  for (const name of ['abstractProcess', 'enableInstanceCompensation']) process.removeAttribute(name);
  process.element(BPEL, 'partners')?.remove();
  for (const handlers of elementsIn(process, 'eventHandlers')) dropMessageHandlers(handlers, findings);
  for (const terminate of elementsIn(process, 'terminate')) terminate.local = 'exit';
  // A switch counts as an activity from here on, and gets the shape of an if later.
  for (const choice of elementsIn(process, 'switch')) choice.local = 'if';
  elementsIn(process, 'from').forEach(upgradeFrom);
  [process, ...elementsIn(process)].forEach(moveExpressions);
  activitiesIn(process).forEach(groupLinks);
  const freshName = nameSource(process);
  const catches = elementsIn(process, 'catch').filter((handler) => handler.attribute('faultVariable'));
  // The names are hidden first, because a catch of 2.0 would declare the variable that it names.
  const named = catches.map((handler) => ({ handler, name: handler.removeAttribute('faultVariable') ?? '' }));
  for (const { handler, name } of named) storeFault(handler, name, freshName('fault-'));
}

function dropMessageHandlers(handlers: XmlElement, findings: Findings): void {
  for (const handler of handlers.elements(BPEL, 'onMessage')) {
    findings.add('warning', {
      code: 'ignored-by-engine',
      at: handler,
      message: 'ODE never runs a message event handler of BPEL4WS 1.1',
      remedy: 'Write the process in WS-BPEL 2.0, with <onEvent>.',
    });
    handler.remove();
  }
  if (handlers.elements(BPEL).length === 0) handlers.remove();
}

function upgradeFrom(from: XmlElement): void {
  const text = from.removeAttribute('expression');
  if (from.attribute('variable') || from.attribute('partnerLink')) return;
  if (text) from.text = text;
  else if (!from.element(BPEL, 'literal')) from.replaceChildren(sibling(from, 'literal').append(...from.children));
}

function moveExpressions(element: XmlElement): void {
  // The only language of 1.1 is the default of 2.0, under another name.
  for (const name of ['queryLanguage', 'expressionLanguage']) element.removeAttribute(name);
  for (const name of EXPRESSION_ATTRIBUTES.get(element.local) ?? []) {
    const text = element.removeAttribute(name);
    if (text) element.prepend(sibling(element, name, text));
  }
}

function groupLinks(activity: XmlElement): void {
  const sources = activity.elements(BPEL, 'source');
  const targets = activity.elements(BPEL, 'target');
  const join = activity.removeAttribute('joinCondition');
  if (sources.length > 0) activity.prepend(sibling(activity, 'sources').append(...sources));
  if (targets.length === 0) return;
  const condition = join ? [sibling(activity, 'joinCondition', join)] : [];
  activity.prepend(sibling(activity, 'targets').append(...condition, ...targets));
}

/** In 1.1 a catch stores the fault in a variable that is declared outside it, and that outlives it. */
function storeFault(handler: XmlElement, variable: string, local: string): void {
  const { messageType } = typeOf(requireDeclaration('variable', variable, handler));
  handler.setAttribute('faultVariable', local);
  if (messageType) handler.setAttribute('faultMessageType', lexicalName(handler, messageType));
  bodyOf(handler)?.wrap((body) => sequence(bpel('assign', {}, copy(fromVariable(local), toVariable(variable))), body));
}

/** A new element with the prefix and line of an old one, so that the prefixes in its text mean what they did. */
function sibling(model: XmlElement, local: string, text?: string): XmlElement {
  const element = bpel(local, {}, text);
  element.prefix = model.prefix;
  element.declarations = new Map([[model.prefix, BPEL]]);
  element.line = model.line;
  return element;
}
