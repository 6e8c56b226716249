import { declarePrefix, xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { callsIn, expressionsIn, languageOf, readsClock, referenceTokensIn } from '../bpel/expressions.js';
import { sequence } from '../bpel/statements.js';
import { bodyOf, isActivity, isBpel, wrapActivity } from '../bpel/tree.js';
import { replaceSpans } from '../bpel/xpath.js';
import { ODE_DEPLOY, ODE_EXTENSION, XPATH_1, XSD } from '../namespaces.js';
import type { Rewrite } from './rewrite.js';
import { clockValue, passClockToStylesheets } from './stylesheet-clock.js';
import { fixTimeZone } from './time-zone.js';

/**
 * Replaces what an expression would read from its own engine by what the log says: the time and its zone, the instance's
 * id and the process's name. An `advancing` clock is read again before each activity that uses it.
 */
export function replaceEngineValues(rewrite: Rewrite, clock: 'fixed' | 'advancing'): void {
  fixTimeZone(rewrite.process);
  const now = (): string => `$${rewrite.contextVariable('now')}`;
  const timed = [
    ...expressionsIn(rewrite.root).filter((expression) => replaceIn(rewrite, expression, now)),
    ...passClockToStylesheets(rewrite.process, now),
  ];
  if (clock === 'fixed') return;
  const readClock = (): XmlElement =>
    rewrite.exchange({ site: { kind: 'clock' }, answerTo: rewrite.contextVariable('now') });
  for (const activity of new Set(timed.flatMap((expression) => expression.ancestors().find(isActivity) ?? []))) {
    if (isBpel(activity, 'while', 'repeatUntil')) bodyOf(activity)?.wrap((body) => sequence(body, readClock()));
    wrapActivity(activity, () => sequence(readClock(), activity));
  }
}

/** Returns whether the expression reads the time. */
function replaceIn(rewrite: Rewrite, expression: XmlElement, now: () => string): boolean {
  const references = (local: string) =>
    referenceTokensIn(expression).filter(({ value }) => isOdeVariable(expression, value, local));
  const times = [
    ...callsIn(expression).filter(readsClock),
    ...references('currentEventDateTime').map((token) => ({ ...token, local: 'current-dateTime' })),
  ];
  const edits = [
    ...times.map((time) => ({ ...time, text: clockValue(time.local, now(), declarePrefix(expression, XSD)) })),
    ...references('pid').map((token) => ({ ...token, text: instanceId(rewrite, expression) })),
    ...references('processQName').map((token) => ({ ...token, text: processName(rewrite, expression) })),
  ];
  if (edits.length > 0) expression.text = replaceSpans(expression.ownText, edits);
  return times.length > 0;
}

/** ODE's XPath 1.0 knows its variables by the prefix alone. */
function isOdeVariable(expression: XmlElement, reference: string, local: string): boolean {
  const [prefix = '', name] = reference.split(':');
  return name === local && (prefix === 'ode' || expression.lookupNamespace(prefix) === ODE_EXTENSION);
}

/** ODE gives the process's type as deploy.xml writes it, prefix and all. */
function processName({ process: { deployment, type }, root }: Rewrite, expression: XmlElement): string {
  const written = (deployment.element(ODE_DEPLOY, 'type')?.text ?? deployment.attribute('name') ?? '').trim();
  const lexical = xpathLiteral(written.slice(0, written.indexOf(':') + 1) + type.local);
  return languageOf(expression, root) === XPATH_1 ? lexical : `QName(${xpathLiteral(type.namespace)}, ${lexical})`;
}

/** XPath 2.0 would write a large `number` with an exponent. */
function instanceId(rewrite: Rewrite, expression: XmlElement): string {
  const digits = `string($${rewrite.contextVariable('number')})`;
  const isFirstVersion = languageOf(expression, rewrite.root) === XPATH_1;
  return isFirstVersion ? `number(${digits})` : `${declarePrefix(expression, XSD)}:integer(${digits})`;
}
