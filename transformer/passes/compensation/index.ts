import type { XmlElement } from '../../../common/xml/index.js';
import { holdsText, requireDeclaration } from '../../bpel/declarations.js';
import { sequence } from '../../bpel/statements.js';
import { bodyOf, bpel, catchesOf, elementsIn, isBpel, isScope, nameSource, sectionOf } from '../../bpel/tree.js';
import { refuse } from '../../findings.js';
import { BPEL } from '../../namespaces.js';
import { expandCompensate, type Children } from './compensate.js';
import { detachHandler, saveAddresses, type Handler } from './handler.js';
import { appendRecord, elementVariable, type NameSource } from './records.js';

const HANDLERS = ['faultHandlers', 'compensationHandler', 'terminationHandler'];

/** A handler is written in once for each `compensate` that can reach it, which nesting can multiply. */
const MAX_ELEMENTS = 100_000;

/**
 * Replaces the engine's compensation with plain BPEL. ODE sorts handlers by wall-clock milliseconds and keeps them in a
 * sorted set, so scopes that end in the same millisecond are compensated in any order, or not at all.
 * Afterwards the process has no compensation handler and no `compensate`.
 */
export function takeOverCompensation(process: XmlElement): void {
  const takeover = new Takeover(nameSource(process));
  const strays = compensatesIn(process).filter((activity) => !handlerAround(activity));
  // Inner scopes go first: their handlers become part of those around them.
  for (const scope of [process, ...elementsIn(process, 'scope')].reverse()) takeover.rewrite(scope);
  for (const activity of strays) takeover.expand(activity, undefined);
}

class Takeover {
  readonly #freshName: NameSource;
  readonly #childrenOf = new Map<XmlElement, Children>();
  #elements = 0;

  constructor(freshName: NameSource) {
    this.#freshName = freshName;
  }

  rewrite(scope: XmlElement): void {
    const children = this.#childrenOf.get(scope);
    const parent = compensatorOf(scope);
    if (!parent) scope.element(BPEL, 'compensationHandler')?.remove();
    if (children && !scope.element(BPEL, 'faultHandlers')) addCatchAll(scope, bpel('compensate'));
    for (const section of scope.elements().filter((each) => isBpel(each, ...HANDLERS))) {
      // ODE gives a termination handler nothing to compensate.
      const reachable = isBpel(section, 'terminationHandler') ? undefined : children;
      for (const activity of compensatesIn(section)) {
        if (handlerAround(activity) === section) this.expand(activity, reachable);
      }
    }
    if (parent && (children || scope.element(BPEL, 'compensationHandler'))) this.#register(scope, parent);
  }

  expand(activity: XmlElement, children: Children | undefined): void {
    this.#elements += (children?.handlers ?? []).reduce((sum, each) => sum + each.activity.descendants().length, 0);
    if (this.#elements > MAX_ELEMENTS) {
      refuse({
        code: 'compensation-too-large',
        at: activity,
        message: `writing out the compensation handlers would take more than ${MAX_ELEMENTS} elements`,
        remedy: 'Use fewer <compensate> activities in nested handlers, or split the process.',
      });
    }
    expandCompensate(activity, children, this.#freshName);
  }

  /** Hands the scope's handler to its parent, and makes the scope add a record when it completes. */
  #register(scope: XmlElement, parent: XmlElement): void {
    const isCustom = scope.element(BPEL, 'compensationHandler') !== undefined;
    const kind = this.#freshName('completed-');
    const handler = this.#detach(scope, parent, { kinds: [kind], target: { name: scope.attribute('name'), kind } });
    afterCompletion(scope, this.#record(scope, parent, handler, kind));

    // When no catch matches, ODE does not compensate the children, but leaves them to the parent.
    if (!this.#childrenOf.has(scope) || catchesOf(scope).some(catchesEverything)) return;
    const faulted = this.#freshName('faulted-');
    const forChildren = isCustom ? this.#detach(scope, parent, { kinds: [] }) : handler;
    forChildren.kinds.push(faulted);
    addCatchAll(scope, this.#record(scope, parent, forChildren, faulted));
  }

  /** The scope's own handler if it still has one, or else the default, which compensates its children. */
  #detach(scope: XmlElement, parent: XmlElement, names: Pick<Handler, 'kinds' | 'target'>): Handler {
    const section = sectionOf(scope, 'compensationHandler');
    if (!bodyOf(section)) {
      const compensate = bpel('compensate');
      section.append(compensate);
      this.expand(compensate, this.#childrenOf.get(scope));
    }
    const handler = { ...names, ...detachHandler(bodyOf(section) ?? section, scope, parent, this.#freshName) };
    section.remove();
    this.#listOf(parent).handlers.unshift(handler);
    return handler;
  }

  #record(scope: XmlElement, parent: XmlElement, handler: Handler, kind: string): XmlElement {
    const { list } = this.#listOf(parent);
    const { variables, copies } = appendRecord(list, kind, handler.snapshot, this.#freshName);
    // With a line, the list is known to later passes as holding trees of the user's.
    const tree = handler.snapshot.find((variable) => variable.line > 0 && !holdsText(variable));
    if (tree) requireDeclaration('variable', list, parent).line = tree.line;
    sectionOf(scope, 'variables').append(...variables);
    const assign = bpel('assign', { name: scope.attribute('name') }, saveAddresses(handler), copies);
    assign.line = scope.line;
    return assign;
  }

  #listOf(scope: XmlElement): Children {
    const known = this.#childrenOf.get(scope);
    if (known) return known;
    const children = { list: this.#freshName('compensable-'), handlers: [] };
    const purpose = bpel('documentation', {}, 'the order of compensation');
    sectionOf(scope, 'variables').append(elementVariable(children.list).append(purpose));
    this.#childrenOf.set(scope, children);
    return children;
  }
}

function compensatesIn(root: XmlElement): XmlElement[] {
  return elementsIn(root, 'compensate', 'compensateScope');
}

function handlerAround(element: XmlElement): XmlElement | undefined {
  return element.ancestors().find((each) => isBpel(each, ...HANDLERS));
}

/** The scope that can compensate this one. A scope directly in a handler has none. */
function compensatorOf(scope: XmlElement): XmlElement | undefined {
  const nearest = scope.ancestors().find((each) => isScope(each) || isBpel(each, ...HANDLERS));
  return nearest && isScope(nearest) ? nearest : undefined;
}

function catchesEverything(handler: XmlElement): boolean {
  return !handler.attribute('faultName') && !handler.attribute('faultVariable');
}

function addCatchAll(scope: XmlElement, activity: XmlElement): void {
  sectionOf(scope, 'faultHandlers').append(bpel('catchAll', {}, sequence(activity, bpel('rethrow'))));
}

/** A scope completes only when its event handlers have, so they move inside together with its activity. */
function afterCompletion(scope: XmlElement, activity: XmlElement): void {
  const events = scope.element(BPEL, 'eventHandlers');
  bodyOf(scope)?.wrap((body) => sequence(events ? bpel('scope', {}, events, body) : body, activity));
}
