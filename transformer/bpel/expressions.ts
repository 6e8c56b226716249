import type { XmlElement } from '../../common/xml/index.js';
import { BPEL, XPATH_1, XPATH_FUNCTIONS, XQUERY } from '../namespaces.js';
import { elementsIn, isBpel } from './tree.js';
import { findCalls, tokenize, type Call, type Token } from './xpath.js';

const HOLDERS = [
  ...['condition', 'joinCondition', 'transitionCondition', 'for', 'until', 'repeatEvery', 'query', 'from', 'to'],
  ...['startCounterValue', 'finalCounterValue', 'branches'],
];
const CLOCK_FUNCTIONS = ['current-dateTime', 'current-date', 'current-time'];

/** A call whose name is resolved. A function without a prefix is in the namespace of XPath's own. */
export interface ResolvedCall extends Call {
  /** Undefined when the prefix is not bound by XML. */
  namespace: string | undefined;
  local: string;
}

/** Whether the element's own text is an expression. */
export function isExpression(element: XmlElement): boolean {
  if (!isBpel(element, ...HOLDERS) || element.ownText.trim() === '') return false;
  return !element.attribute('variable') && !element.attribute('partnerLink') && !element.element(BPEL, 'literal');
}

export function expressionsIn(root: XmlElement): XmlElement[] {
  return elementsIn(root, ...HOLDERS).filter(isExpression);
}

/** As in ODE, the process's `expressionLanguage` is the default for queries too. */
export function languageOf(expression: XmlElement, process = expression.ancestors().at(-1)): string {
  const own = expression.attribute(expression.local === 'query' ? 'queryLanguage' : 'expressionLanguage');
  return own || process?.attribute('expressionLanguage') || XPATH_1;
}

/** The calls in an expression. Their positions refer to its `ownText`. */
export function callsIn(expression: XmlElement): ResolvedCall[] {
  return resolveCalls(findCalls(expression.ownText, quotesOf(expression)), expression);
}

export function resolveCalls(calls: Call[], context: XmlElement): ResolvedCall[] {
  return calls.map((call) => {
    const [prefix = '', local] = call.name.split(':');
    if (local === undefined) return { ...call, namespace: XPATH_FUNCTIONS, local: prefix };
    const predefined = prefix === 'fn' ? XPATH_FUNCTIONS : undefined;
    return { ...call, namespace: context.lookupNamespace(prefix) ?? predefined, local };
  });
}

export function isCallTo(call: ResolvedCall, namespace: string, ...locals: string[]): boolean {
  return call.namespace === namespace && locals.includes(call.local);
}

export function readsClock(call: ResolvedCall): boolean {
  return isCallTo(call, XPATH_FUNCTIONS, ...CLOCK_FUNCTIONS);
}

/** The names after `$`, as written: with a part after a dot, or with a prefix. */
export function referencesIn(expression: XmlElement): string[] {
  return referenceTokensIn(expression).map(({ value }) => value);
}

export function referenceTokensIn(expression: XmlElement): Token[] {
  return tokenize(expression.ownText, quotesOf(expression)).filter(({ kind }) => kind === 'variable');
}

/** The names of the BPEL variables that an expression may use. Some may be its own, as in `for $item in`. */
export function variablesIn(expression: XmlElement): string[] {
  if (isBpel(expression, 'joinCondition')) return [];
  const byFunction = callsIn(expression)
    .filter((call) => isCallTo(call, BPEL, 'getVariableData', 'getVariableProperty'))
    .flatMap((call) => call.literals[0]?.value ?? []);
  return [...referencesIn(expression).map((reference) => reference.split('.')[0] ?? reference), ...byFunction];
}

function quotesOf(expression: XmlElement): 'strings' | 'code' {
  return languageOf(expression) === XQUERY ? 'code' : 'strings';
}
