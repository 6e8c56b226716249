import { builderFor, type XmlElement } from '../../common/xml/index.js';
import { BPEL } from '../namespaces.js';

/** Builds an element of WS-BPEL 2.0. */
export const bpel = builderFor(BPEL, 'bpel');

const ACTIVITIES = new Set([
  ...['assign', 'empty', 'exit', 'invoke', 'receive', 'reply', 'rethrow', 'throw', 'validate', 'wait'],
  ...['compensate', 'compensateScope', 'extensionActivity'],
  ...['flow', 'forEach', 'if', 'pick', 'repeatUntil', 'scope', 'sequence', 'while'],
]);

/** What these hold is data or prose, even when it looks like BPEL. */
const OPAQUE = new Set(['literal', 'documentation']);

/** The order of a scope's children in the BPEL schema, before its activity. */
const SCOPE_SECTIONS = [
  ...['documentation', 'extensions', 'import', 'targets', 'sources', 'partnerLinks', 'messageExchanges', 'variables'],
  ...['correlationSets', 'faultHandlers', 'compensationHandler', 'terminationHandler', 'eventHandlers'],
];

export function isBpel(element: XmlElement | undefined, ...locals: string[]): boolean {
  return element?.namespace === BPEL && locals.includes(element.local);
}

export function isActivity(element: XmlElement): boolean {
  return element.namespace === BPEL && ACTIVITIES.has(element.local);
}

export function isScope(element: XmlElement): boolean {
  return isBpel(element, 'scope', 'process');
}

export function isLoop(element: XmlElement): boolean {
  return isBpel(element, 'while', 'repeatUntil', 'forEach');
}

export function isParallelForEach(element: XmlElement): boolean {
  return isBpel(element, 'forEach') && element.attribute('parallel') === 'yes';
}

/** The BPEL elements below one, in document order: all, or those of some names. Never the content of a literal. */
export function elementsIn(root: XmlElement, ...locals: string[]): XmlElement[] {
  const found: XmlElement[] = [];
  const visit = (element: XmlElement): void => {
    if (locals.length === 0 || locals.includes(element.local)) found.push(element);
    if (!OPAQUE.has(element.local)) element.elements(BPEL).forEach(visit);
  };
  root.elements(BPEL).forEach(visit);
  return found;
}

/** Every activity below an element, handlers included, in document order. */
export function activitiesIn(root: XmlElement): XmlElement[] {
  return elementsIn(root).filter(isActivity);
}

/** The activities that are direct children: the steps of a sequence, the branches of a flow. */
export function childActivities(parent: XmlElement): XmlElement[] {
  return parent.elements().filter(isActivity);
}

/** The one activity of a process, scope, loop, handler or branch. */
export function bodyOf(parent: XmlElement): XmlElement | undefined {
  return childActivities(parent)[0];
}

/** The elements that belong to an activity itself, such as its conditions and copies, but not to one inside it. */
export function ownElements(activity: XmlElement): XmlElement[] {
  if (OPAQUE.has(activity.local)) return [activity];
  const parts = activity.elements(BPEL).filter((child) => !isActivity(child));
  return [activity, ...parts.flatMap(ownElements)];
}

export function contains(ancestor: XmlElement, element: XmlElement): boolean {
  return element === ancestor || element.ancestors().includes(ancestor);
}

/** The ancestors of an element that lie below `outer`, innermost first. */
export function ancestorsBelow(outer: XmlElement, element: XmlElement): XmlElement[] {
  const ancestors = element.ancestors();
  return ancestors.slice(0, Math.max(0, ancestors.indexOf(outer)));
}

/** The `catch` and `catchAll` elements of a scope. */
export function catchesOf(scope: XmlElement): XmlElement[] {
  const handlers = scope.element(BPEL, 'faultHandlers')?.elements() ?? [];
  return handlers.filter((handler) => isBpel(handler, 'catch', 'catchAll'));
}

/** A section of a scope or process, such as `variables` or `faultHandlers`. It is added in its place if it is missing. */
export function sectionOf(scope: XmlElement, local: string): XmlElement {
  const existing = scope.element(BPEL, local);
  if (existing) return existing;
  const section = bpel(local);
  const rank = SCOPE_SECTIONS.indexOf(local);
  const next = scope.elements(BPEL).find((child) => isActivity(child) || SCOPE_SECTIONS.indexOf(child.local) > rank);
  if (next) next.before(section);
  else scope.append(section);
  return section;
}

/**
 * Puts in an activity's place the activity that `build` returns, which may take the old one in. Links move to the new
 * one, so that all of it waits for them and all of it has run before they fire.
 */
export function wrapActivity(activity: XmlElement, build: (activity: XmlElement) => XmlElement): XmlElement {
  const links = [...activity.elements(BPEL, 'targets'), ...activity.elements(BPEL, 'sources')];
  for (const section of links) section.remove();
  const wrapper = activity.wrap(build).prepend(...links);
  const suppress = activity.attribute('suppressJoinFailure');
  if (suppress) wrapper.setAttribute('suppressJoinFailure', suppress);
  wrapper.line ||= activity.line;
  wrapper.origin ??= activity.origin;
  return wrapper;
}

/** Where an element lies in its process, as in `sequence/flow/invoke[2]`. No two elements share a path. */
export function pathOf(element: XmlElement): string {
  const steps = [element, ...element.ancestors()].slice(0, -1).map((step) => {
    const position = step.parent?.elements(step.namespace, step.local).indexOf(step) ?? 0;
    return position === 0 ? step.local : `${step.local}[${position + 1}]`;
  });
  return steps.reverse().join('/');
}

/** How a message to the user names an element: `<invoke name="charge">`. */
export function describe(element: XmlElement): string {
  const name = element.attribute('name');
  return name ? `<${element.local} name="${name}">` : `<${element.local}>`;
}

/** Hands out names that nothing in a process has, neither a declaration nor an activity. */
export function nameSource(process: XmlElement): (stem: string) => string {
  const attributes = ['name', 'variable', 'faultVariable', 'counterName'];
  const taken = new Set(elementsIn(process).flatMap((element) => attributes.map((name) => element.attribute(name))));
  const counters = new Map<string, number>();
  return (stem) => {
    let counter = counters.get(stem) ?? 1;
    while (taken.has(`${stem}${counter}`)) counter++;
    counters.set(stem, counter);
    taken.add(`${stem}${counter}`);
    return `${stem}${counter}`;
  };
}
