import { digestOf } from '../../common/digest.js';
import { buildElement, declarePrefix, setQualifiedAttribute, type XmlElement } from '../../common/xml/index.js';
import { callsIn, expressionsIn, isCallTo, readsClock, resolveCalls } from '../bpel/expressions.js';
import { findCalls, replaceSpans } from '../bpel/xpath.js';
import { BPEL, XSD, XSLT } from '../namespaces.js';
import type { Process } from '../unit/model.js';

/** Stylesheets that read the clock get the time as a parameter. Returns the expressions that pass it. */
export function passClockToStylesheets({ root, stylesheets }: Process, now: () => string): XmlElement[] {
  const parameters = [...stylesheets].flatMap(([file, sheet]) => {
    // Stylesheets that include each other may not declare the same name, and ODE ignores a parameter's namespace.
    const parameter = `lockstepNow${digestOf(file).slice(0, 8)}`;
    replaceClock(sheet, parameter);
    return sheet.elements(XSLT, 'param').some((each) => each.attribute('name') === parameter) ? [parameter] : [];
  });
  if (parameters.length === 0) return [];
  return expressionsIn(root).filter((expression) => {
    const calls = callsIn(expression).filter((call) => isCallTo(call, BPEL, 'doXslTransform'));
    if (calls.length === 0) return false;
    const text = parameters.map((parameter) => `, '${parameter}', string(${now()})`).join('');
    expression.text = replaceSpans(
      expression.ownText,
      calls.map(({ end }) => ({ start: end - 1, end: end - 1, text })),
    );
    return true;
  });
}

/** XPath 2.0 for one of the clock's functions, given that of a string with the time, and the prefix of XML Schema. */
export function clockValue(functionName: string, now: string, schema: string): string {
  const dateTime = `${schema}:dateTime(string(${now}))`;
  const type = functionName.slice('current-'.length);
  return type === 'dateTime' ? dateTime : `${schema}:${type}(${dateTime})`;
}

function replaceClock(sheet: XmlElement, parameter: string): void {
  let reads = false;
  for (const element of sheet.descendants()) {
    for (const attribute of element.attributes) {
      const calls = resolveCalls(findCalls(attribute.value, 'code'), element).filter(readsClock);
      if (calls.length === 0 || !(element.is(XSLT) || attribute.value.includes('{'))) continue;
      const edits = calls.map((call) => ({
        ...call,
        text: clockValue(call.local, `$${parameter}`, schemaPrefixOf(sheet)),
      }));
      attribute.value = replaceSpans(attribute.value, edits);
      reads = true;
    }
  }
  if (!reads) return;
  sheet.append(buildElement({ namespace: XSLT, local: 'param', prefix: sheet.prefix }, { name: parameter }));
}

/** A prefix for XML Schema. One that is added is kept out of the stylesheet's results. */
export function schemaPrefixOf(sheet: XmlElement): string {
  const declared = sheet.declarations.size;
  const prefix = declarePrefix(sheet, XSD);
  // A simplified stylesheet has the attribute in XSLT's namespace.
  const name = { namespace: sheet.is(XSLT) ? '' : XSLT, local: 'exclude-result-prefixes' };
  const before = sheet.attribute(name.local, name.namespace) ?? '';
  if (sheet.declarations.size === declared || before === '#all') return prefix;
  const excluded = `${before} ${prefix}`.trim();
  if (sheet.is(XSLT)) sheet.setAttribute(name.local, excluded);
  else setQualifiedAttribute(sheet, name, excluded);
  return prefix;
}
