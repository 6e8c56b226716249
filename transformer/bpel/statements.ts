import type { Attributes, Content, XmlElement } from '../../common/xml/index.js';
import { XPATH_1 } from '../namespaces.js';
import { bpel } from './tree.js';

/** An expression holder that names its language, since the process's default may be another. */
export function expression(local: string, text: string, language = XPATH_1): XmlElement {
  return bpel(local, { [local === 'query' ? 'queryLanguage' : 'expressionLanguage']: language }, text);
}

/** A string is an expression in XPath 1.0. */
export function copy(from: XmlElement | string, to: XmlElement | string, options: Attributes = {}): XmlElement {
  const side = (local: string, given: XmlElement | string): XmlElement =>
    typeof given === 'string' ? expression(local, given) : given;
  return bpel('copy', options, side('from', from), side('to', to));
}

export function fromVariable(variable: string): XmlElement {
  return bpel('from', { variable });
}

export function toVariable(variable: string): XmlElement {
  return bpel('to', { variable });
}

/** With a query, ODE treats a message as one element, with its parts and headers inside. */
export function wholeVariable(side: 'from' | 'to', variable: string, query = '.'): XmlElement {
  return bpel(side, { variable }, expression('query', query));
}

/** An ODE extension: the copy is skipped when its source has no value yet. */
export const IF_SET: Attributes = { ignoreUninitializedFromVariable: 'yes' };

export function sequence(...steps: Content[]): XmlElement {
  return bpel('sequence', {}, steps);
}
