import { declarePrefix, type XmlElement } from '../../../common/xml/index.js';
import { declaredName, ownerOf, typeOf } from '../../bpel/declarations.js';
import { copy, expression, fromVariable, IF_SET, sequence, toVariable, wholeVariable } from '../../bpel/statements.js';
import { bodyOf, bpel, isActivity, isBpel, isScope, nameSource, sectionOf, wrapActivity } from '../../bpel/tree.js';
import { ODE_EXTENSION, XPATH_2, XSD } from '../../namespaces.js';
import type { Step } from './steps.js';
import type { Variable } from './uses.js';

/** Saxon calls the static methods of a class by such a namespace. ODE's database code uses the same two. */
export const DOM_UTILITIES = 'java:org.apache.ode.utils.DOMUtils';

/** A copy that is skipped when there is nothing to copy, and that takes its target's place whole. */
export const REPLACING = { ...IF_SET, keepSrcElementName: 'yes', ignoreMissingFromData: 'yes' };

const SENT_VARIABLE: Record<string, string> = { invoke: 'inputVariable', reply: 'variable', throw: 'faultVariable' };

/** Gives `target` what `source` holds, node for node. */
export function copyWhole(source: string, target: string): XmlElement {
  return copy(wholeVariable('from', source), wholeVariable('to', target), REPLACING);
}

/** The same, if a flag holds `yes`. A query cannot ask whether the flag has a value, so it reads it from `scratch`. */
export function copyIf(flag: string, scratch: string, source: string, target: string): XmlElement[] {
  return [
    copy("''", toVariable(scratch)),
    copy(fromVariable(flag), toVariable(scratch), IF_SET),
    copyThrough(source, target, () => `.[$${scratch} = 'yes']`),
  ];
}

/** Gives `target` what `source` would hold after it was written to the database and read back. */
export function copyStored(source: string, target: string): XmlElement {
  return copyThrough(source, target, (prefixOf) => {
    const written = `string(${prefixOf(ODE_EXTENSION)}:dom-to-string(.))`;
    return `if (self::*) then ${prefixOf(DOM_UTILITIES)}:stringToDOM(${written}) else .`;
  });
}

/** An activity that takes the headers out of a message with parts. `ode:delete` fails on more than one node. */
export function dropHeaders(variable: string): XmlElement {
  const dropFirst = copyThrough(
    variable,
    variable,
    (prefixOf) => `${prefixOf(ODE_EXTENSION)}:delete(*[@headerPart][1])`,
  );
  return bpel(
    'while',
    {},
    expression('condition', `exists($${variable}/*[@headerPart])`, XPATH_2),
    assigned([dropFirst]),
  );
}

function copyThrough(
  source: string,
  target: string,
  write: (prefixOf: (namespace: string) => string) => string,
): XmlElement {
  const query = expression('query', '', XPATH_2);
  query.text = write((namespace) => declarePrefix(query, namespace));
  return copy(bpel('from', { variable: source }, query), wholeVariable('to', target), REPLACING);
}

interface Additions {
  before: XmlElement[];
  after: XmlElement[];
  /** The variable that an activity sends in place of its own. */
  outgoing?: XmlElement;
}

/** Collects copies for the steps of a process, and writes them in once the analysis no longer needs its tree. */
export class Edits {
  readonly #freshName: (stem: string) => string;
  readonly #additions = new Map<XmlElement, Additions>();
  readonly #twins = new Map<Variable, string>();
  /** New variables, each with the element in which it is to be visible. */
  readonly #declared = new Map<XmlElement, XmlElement>();

  constructor(process: XmlElement) {
    this.#freshName = nameSource(process);
  }

  before(step: Step, ...copies: XmlElement[]): void {
    this.#at(step).before.push(...copies);
  }

  /** For a handler that takes a message, that is where its activity starts. */
  after(step: Step, ...copies: XmlElement[]): void {
    const isInHandler = !isActivity(step.at) && step.kind === 'arrival';
    this.#at(step)[isInHandler ? 'before' : 'after'].push(...copies);
  }

  /** Copies that stand for a commit come before its wait, so that they have run even if that ends in a fault. */
  atCommit(step: Step, copy: XmlElement): void {
    this.#at(step)[isBpel(step.at, 'flow', 'onEvent', 'onAlarm') ? 'after' : 'before'].push(copy);
  }

  /** Has a step send a new variable, and gives its name. */
  sendOther(step: Step, variable: Variable): string {
    const outgoing = this.#declare(variable, 'outgoing');
    this.#at(step).outgoing = outgoing;
    return declaredName(outgoing);
  }

  /** The name of a second variable with the type and lifetime of the first. */
  twinOf(variable: Variable): string {
    const twin = this.#twins.get(variable) ?? this.#declareIn(ownerOf(variable), this.#declare(variable, 'stored'));
    this.#twins.set(variable, twin);
    return twin;
  }

  stringIn(owner: XmlElement): string {
    const type = { namespace: XSD, local: 'string' };
    return this.#declareIn(owner, bpel('variable', { name: this.#freshName('shared-'), type }));
  }

  apply(): void {
    for (const [at, additions] of this.#additions) {
      if (isBpel(at, 'copy')) {
        at.before(...additions.before);
        at.after(...additions.after);
      } else if (isActivity(at)) surround(at, additions);
    }
    for (const [at, { before, after }] of this.#additions) {
      if (!isBpel(at, 'copy') && !isActivity(at))
        wrapBody(at, (body) => sequence(assigned(before), body, assigned(after)));
    }
    for (const [variable, owner] of this.#declared) {
      if (isScope(owner)) sectionOf(owner, 'variables').append(variable);
      else wrapBody(owner, (body) => bpel('scope', {}, bpel('variables', {}, variable), body));
    }
  }

  #declareIn(owner: XmlElement, variable: XmlElement): string {
    this.#declared.set(variable, owner);
    return declaredName(variable);
  }

  #declare(like: Variable, purpose: string): XmlElement {
    return bpel('variable', { name: this.#freshName(`${purpose}-`), ...typeOf(like) });
  }

  #at({ at }: Step): Additions {
    const additions = this.#additions.get(at) ?? { before: [], after: [] };
    this.#additions.set(at, additions);
    return additions;
  }
}

function surround(activity: XmlElement, { before, after, outgoing }: Additions): void {
  if (outgoing) activity.setAttribute(SENT_VARIABLE[activity.local] ?? '', declaredName(outgoing));
  wrapActivity(activity, () => {
    const steps = sequence(assigned(before), activity, assigned(after));
    return outgoing ? bpel('scope', {}, bpel('variables', {}, outgoing), steps) : steps;
  });
}

/** The activity of an event handler must be a scope. */
function wrapBody(handler: XmlElement, build: (body: XmlElement) => XmlElement): void {
  const needsScope = isBpel(handler.parent, 'eventHandlers');
  bodyOf(handler)?.wrap((body) => (needsScope ? bpel('scope', {}, build(body)) : build(body)));
}

/** Puts each run of copies into an assign. Activities stay as they are. */
function assigned(additions: XmlElement[]): XmlElement[] {
  const activities: XmlElement[] = [];
  for (const addition of additions) {
    const last = activities.at(-1);
    if (!isBpel(addition, 'copy')) activities.push(addition);
    else if (last && isBpel(last, 'assign')) last.append(addition);
    else activities.push(bpel('assign', {}, addition));
  }
  return activities;
}
