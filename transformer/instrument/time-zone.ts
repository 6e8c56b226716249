/**
 * Saxon takes its implicit time zone from the JVM, at the offset of the moment. A replay would then depend on where an
 * engine stands and on the season. This writes UTC into the expressions wherever their text shows that the zone is used.
 * What it cannot see, such as `max()` over dates, is left to the engine's own zone.
 */
import { declarePrefix, type XmlElement } from '../../common/xml/index.js';
import { timeTypeOfCall, timeTypeOfReference, type TimeType } from '../analysis/time.js';
import { expressionsIn, isCallTo, languageOf, readsClock, resolveCalls } from '../bpel/expressions.js';
import * as xpath from '../bpel/xpath.js';
import { XPATH_1, XPATH_FUNCTIONS, XSD, XSLT } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { schemaPrefixOf } from './stylesheet-clock.js';

const ADJUSTERS = ['dateTime', 'date', 'time'].map((type) => `adjust-${type}-to-timezone`);

/** Where an expression is written. */
interface Context {
  element: XmlElement;
  /** Declares the prefix of XML Schema, if it is not yet declared. */
  schemaPrefix: () => string;
  typeOfVariable: (reference: string) => TimeType | undefined;
}

/** A call or a variable that gives a date or a time. `first` and `last` are indexes of tokens. */
interface TimeValue {
  type: TimeType;
  first: number;
  last: number;
  start: number;
  end: number;
  /** The clock has a zone of its own. */
  isClock: boolean;
}

export function fixTimeZone(process: Process): void {
  for (const element of expressionsIn(process.root).filter((each) => languageOf(each) !== XPATH_1)) {
    const fixed = inUtc(element.ownText, {
      element,
      schemaPrefix: () => declarePrefix(element, XSD),
      typeOfVariable: (reference) => timeTypeOfReference(process, reference, element),
    });
    if (fixed !== element.ownText) element.text = fixed;
  }
  for (const sheet of process.stylesheets.values()) fixStylesheet(sheet);
}

function fixStylesheet(sheet: XmlElement): void {
  for (const element of [sheet, ...sheet.descendants()]) {
    const context = { element, schemaPrefix: () => schemaPrefixOf(sheet), typeOfVariable: () => undefined };
    for (const attribute of element.attributes) {
      const { value } = attribute;
      attribute.value =
        element.is(XSLT) && !value.includes('{')
          ? inUtc(value, context)
          : value.replace(/\{\{|\{[^{}]*\}/g, (piece) => inUtc(piece, context));
    }
  }
}

function inUtc(text: string, context: Context): string {
  const utc = (): string => `${context.schemaPrefix()}:dayTimeDuration('PT0S')`;
  const arguments_ = resolveCalls(xpath.findCalls(text), context.element).flatMap((call) => {
    if (isCallTo(call, XPATH_FUNCTIONS, 'implicit-timezone')) return [{ ...call, text: utc() }];
    const lacksZone = isCallTo(call, XPATH_FUNCTIONS, ...ADJUSTERS) && call.literals.length === 1;
    return lacksZone ? [{ start: call.end - 1, end: call.end - 1, text: `, ${utc()}` }] : [];
  });
  const explicit = xpath.replaceSpans(text, arguments_);
  const operands = comparedValues(explicit, context).filter(({ isClock }) => !isClock);
  const outermost = operands.filter(
    (one) => !operands.some((other) => other.first < one.first && one.last < other.last),
  );
  const zoned = outermost.map(({ type, start, end }) => {
    const value = explicit.slice(start, end);
    return { start, end, text: `adjust-${type}-to-timezone(${value}, (timezone-from-${type}(${value}), ${utc()})[1])` };
  });
  return xpath.replaceSpans(explicit, zoned);
}

/**
 * The values that are compared with, or subtracted from, each other. Both sides must be recognised: two values without a
 * zone compare alike in every zone, and would no longer if only one were given a zone.
 */
function comparedValues(text: string, context: Context): TimeValue[] {
  const tokens = xpath.tokenize(text);
  const values = timeValuesIn(text, tokens, context);
  const beginningAt = (index: number) => values.find(({ first }) => first === index);
  /** The value that a whole operand is, or that it moves by durations. */
  const baseOf = (start: number): TimeValue | undefined => {
    const base = beginningAt(start);
    const end = xpath.operandAfter(tokens, start);
    let next = (base?.last ?? end) + 1;
    while (xpath.isSymbol(tokens[next], '+', '-') && tokens[next + 1]?.value.endsWith('Duration')) {
      next = xpath.closing(tokens, next + 2) + 1;
    }
    return next === end ? base : undefined;
  };
  const pairs = tokens.flatMap((token, index) => {
    if (xpath.isSymbol(token, '-')) {
      return [[values.find(({ last }) => last === index - 1), beginningAt(index + 1)]];
    }
    if (!xpath.isComparison(tokens, index) || xpath.isComparison(tokens, index - 1)) return [];
    const right = index + (xpath.isSymbol(tokens[index + 1], '=') ? 2 : 1);
    return [[baseOf(xpath.operandBefore(tokens, index)), baseOf(right)]];
  });
  return [...new Set(pairs.flatMap(([left, right]) => (left && right ? [left, right] : [])))];
}

function timeValuesIn(text: string, tokens: xpath.Token[], { element, typeOfVariable }: Context): TimeValue[] {
  const calls = new Map(resolveCalls(xpath.findCalls(text), element).map((call) => [call.start, call]));
  return tokens.flatMap((token, first) => {
    const call = calls.get(token.start);
    const type = call ? timeTypeOfCall(call) : token.kind === 'variable' && typeOfVariable(token.value);
    if (!type || xpath.isSymbol(tokens[first - 1], '/')) return [];
    const last = call ? xpath.closing(tokens, first + 1) : first;
    const isClock = call ? readsClock(call) : token.value.endsWith(':currentEventDateTime');
    return [{ type, first, last, start: token.start, end: (call ?? token).end, isClock }];
  });
}
