import type { XmlElement } from '../../common/xml/index.js';
import { languageOf } from '../bpel/expressions.js';
import { sequence } from '../bpel/statements.js';
import { bpel } from '../bpel/tree.js';
import { closing, isSymbol, tokenize } from '../bpel/xpath.js';
import { BPEL, XPATH_1, XQUERY } from '../namespaces.js';
import type { Rewrite } from './rewrite.js';
import { assign, set } from './syntax.js';

/** The value of a `for`, `until` or `repeatEvery`, which the sidecar turns into a time. */
export interface Alarm {
  kind: 'for' | 'until';
  variable: string;
  /** The activity that sets the variable. */
  evaluate: XmlElement;
}

const PROLOG_WORDS = ['declare', 'import', 'xquery'];

/** The waits that are there only to throw. */
const faultingWaits = new WeakSet<XmlElement>();

/**
 * A copy names its faults otherwise than a timer does. So the copy is written to fail only where ODE's own `wait` would,
 * and that `wait` then runs to throw the fault under its own name. It never gets as far as setting a timer.
 */
export function alarmOf(rewrite: Rewrite, expression: XmlElement): Alarm {
  const kind = expression.local === 'until' ? 'until' : 'for';
  const variable = rewrite.freshName('lockstepAlarm');
  const [from, original] = [expression.clone(), expression.clone()];
  from.local = 'from';
  from.text = valueOf(kind, expression.ownText, languageOf(expression, rewrite.root));
  original.local = kind;
  const copy = assign(set(variable, from));
  const [first, more] = tokenize(expression.ownText);
  if (first?.kind === 'string' && !more) return { kind, variable, evaluate: copy };

  const wait = bpel('wait', {}, original);
  faultingWaits.add(wait);
  const handlers = bpel('faultHandlers', {}, bpel('catchAll', {}, sequence(wait, bpel('rethrow'))));
  return { kind, variable, evaluate: bpel('scope', {}, handlers, copy) };
}

export function isFaultingWait(activity: XmlElement): boolean {
  return faultingWaits.has(activity);
}

export function deadlineOf(holder: XmlElement): XmlElement | undefined {
  return holder.element(BPEL, 'for') ?? holder.element(BPEL, 'until');
}

/** An expression whose copy is the text that ODE's timer would parse. */
function valueOf(kind: Alarm['kind'], text: string, language: string): string {
  if (language === XPATH_1) return `string(${text})`;
  if (language === XQUERY) return kind === 'for' ? serialised(text) : text;
  if (kind === 'for') return `string((${text})[1])`;
  // ODE reads a deadline in an attribute together with the attribute's name, and finds that invalid.
  return /@|attribute/.test(text) ? `if ((${text}) instance of attribute()) then '' else (${text})` : text;
}

/** ODE writes out the result of a query for a duration, so an element is no duration, and an attribute an error. */
function serialised(query: string): string {
  const start = bodyStart(query);
  const item = '$lockstepItem';
  const text =
    `typeswitch (${item}) case attribute() return error() case text() return string(${item}) ` +
    `case node() return 'markup' default return string(${item})`;
  return `${query.slice(0, start)} string-join(for ${item} in (${query.slice(start)}) return ${text}, ' ')`;
}

/** Where the declarations of a query end. */
export function bodyStart(query: string): number {
  const tokens = tokenize(query);
  let index = 0;
  while (PROLOG_WORDS.includes(tokens[index]?.value ?? '') && tokens[index + 1]?.kind === 'name') {
    while (index < tokens.length && !isSymbol(tokens[index], ';')) {
      index = (isSymbol(tokens[index], '{', '(') ? closing(tokens, index) : index) + 1;
    }
    index++;
  }
  return tokens[index - 1]?.end ?? 0;
}
