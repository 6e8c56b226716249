import { buildElement, declarePrefix, type XmlElement } from '../../common/xml/index.js';
import { callsIn, expressionsIn, isCallTo, readsClock, resolveCalls } from '../bpel/expressions.js';
import { findCalls, replaceSpans } from '../bpel/xpath.js';
import { BPEL, XSD, XSLT } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { lockstepName } from './syntax.js';

const PARAMETER = lockstepName('now');

/** Stylesheets that read the clock get the time as a parameter. Returns the expressions that pass it. */
export function passClockToStylesheets({ root, stylesheets }: Process, now: () => string): XmlElement[] {
  const sheets = [...stylesheets.values()];
  sheets.forEach(replaceClock);
  if (!sheets.some(hasParameter)) return [];
  return expressionsIn(root).filter((expression) => {
    const calls = callsIn(expression).filter((call) => isCallTo(call, BPEL, 'doXslTransform'));
    if (calls.length === 0) return false;
    const text = `, '${parameterName(expression)}', string(${now()})`;
    expression.text = replaceSpans(
      expression.ownText,
      calls.map(({ end }) => ({ start: end - 1, end: end - 1, text })),
    );
    return true;
  });
}

/** XPath 2.0 for one of the clock's functions, given that of a string with the time. */
export function clockValue(functionName: string, now: string, context: XmlElement): string {
  const schema = declarePrefix(context, XSD);
  const dateTime = `${schema}:dateTime(string(${now}))`;
  const type = functionName.slice('current-'.length);
  return type === 'dateTime' ? dateTime : `${schema}:${type}(${dateTime})`;
}

function replaceClock(sheet: XmlElement): void {
  let reads = false;
  for (const element of sheet.descendants()) {
    for (const attribute of element.attributes) {
      const calls = resolveCalls(findCalls(attribute.value, 'code'), element).filter(readsClock);
      if (calls.length === 0 || !(element.is(XSLT) || attribute.value.includes('{'))) continue;
      const now = `$${parameterName(sheet)}`;
      const edits = calls.map((call) => ({ ...call, text: clockValue(call.local, now, sheet) }));
      attribute.value = replaceSpans(attribute.value, edits);
      reads = true;
    }
  }
  if (!reads || hasParameter(sheet)) return;
  sheet.append(buildElement({ namespace: XSLT, local: 'param', prefix: sheet.prefix }, { name: parameterName(sheet) }));
  const excluded = [PARAMETER.namespace, XSD].map((namespace) => declarePrefix(sheet, namespace));
  const before = sheet.attribute('exclude-result-prefixes') ?? '';
  if (before !== '#all') sheet.setAttribute('exclude-result-prefixes', [before, ...excluded].join(' ').trim());
}

function hasParameter(sheet: XmlElement): boolean {
  return sheet
    .elements(XSLT, 'param')
    .some((each) => each.qualifiedAttribute('name')?.namespace === PARAMETER.namespace);
}

function parameterName(context: XmlElement): string {
  return `${declarePrefix(context, PARAMETER.namespace)}:${PARAMETER.local}`;
}
