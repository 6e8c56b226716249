import { LOCKSTEP_NAMESPACE } from '../../common/sites.js';
import type { Content, QName, XmlElement } from '../../common/xml/index.js';
import { copy, expression, toVariable } from '../bpel/statements.js';
import { bpel } from '../bpel/tree.js';
import { XSD } from '../namespaces.js';

export function lockstepName(local: string): QName {
  return { namespace: LOCKSTEP_NAMESPACE, local };
}

export function stringVariable(name: string): XmlElement {
  return bpel('variable', { name, type: { namespace: XSD, local: 'string' } });
}

export function assign(...copies: Content[]): XmlElement {
  return bpel('assign', {}, copies);
}

/** A copy of an XPath 1.0 expression to a whole variable. */
export function set(variable: string, value: string | XmlElement): XmlElement {
  return copy(value, toVariable(variable));
}

export function throwFault(faultName: QName): XmlElement {
  return bpel('throw', { faultName });
}

export function when(condition: string, activity: XmlElement): XmlElement {
  return choose([[condition, activity]]);
}

/** Runs the activity of the first condition that holds. */
export function choose(branches: [condition: string, activity: XmlElement][], otherwise?: XmlElement): XmlElement {
  const [first, ...others] = branches.map(([condition, activity]) => [expression('condition', condition), activity]);
  const alternatives = others.map((branch) => bpel('elseif', {}, branch));
  return bpel('if', {}, first, alternatives, otherwise && bpel('else', {}, otherwise));
}

export function repeatUntil(condition: string, activity: XmlElement): XmlElement {
  return bpel('repeatUntil', {}, activity, expression('condition', condition));
}

export function scopeWith(variables: XmlElement[], activity: XmlElement): XmlElement {
  return bpel('scope', {}, variables.length > 0 && bpel('variables', {}, variables), activity);
}
