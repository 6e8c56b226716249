import type { XmlElement } from '../../common/xml/index.js';
import { findDeclaration, typeOf } from '../bpel/declarations.js';
import { callsIn, isCallTo, readsClock, referencesIn, type ResolvedCall } from '../bpel/expressions.js';
import { isBpel } from '../bpel/tree.js';
import { tokenize } from '../bpel/xpath.js';
import { BPEL, XPATH_FUNCTIONS, XSD } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { callsInStylesheets } from './functions.js';

const TIME_TYPES = ['dateTime', 'date', 'time'] as const;
export type TimeType = (typeof TIME_TYPES)[number];

/** The type of the date or time that a call returns, if it returns one. */
export function timeTypeOfCall(call: ResolvedCall): TimeType | undefined {
  return TIME_TYPES.find(
    (type) =>
      isCallTo(call, XSD, type) ||
      isCallTo(call, XPATH_FUNCTIONS, `current-${type}`, `adjust-${type}-to-timezone`) ||
      (type === 'dateTime' && isCallTo(call, XPATH_FUNCTIONS, 'dateTime')),
  );
}

/** Likewise for `$variable` or `$variable.part`, which ODE gives to XPath 2.0 with its declared type. */
export function timeTypeOfReference(process: Process, reference: string, at: XmlElement): TimeType | undefined {
  if (reference.endsWith(':currentEventDateTime')) return 'dateTime';
  const [name = '', ...part] = reference.split('.');
  const declaration = findDeclaration('variable', name, at);
  if (!declaration) return undefined;
  const { type, messageType } = typeOf(declaration);
  const parts = messageType && process.definitions.partsOf(messageType);
  const declared = type ?? parts?.find((each) => each.name === part.join('.'))?.type;
  return TIME_TYPES.find((each) => declared?.namespace === XSD && declared.local === each);
}

/** Whether the clock or the engine's time zone can change what an expression gives, or when its alarm is due. */
export function dependsOnTime(process: Process, expression: XmlElement): boolean {
  const isAboutTime = (call: ResolvedCall): boolean =>
    readsClock(call) || timeTypeOfCall(call) !== undefined || isCallTo(call, XPATH_FUNCTIONS, 'implicit-timezone');
  const calls = callsIn(expression);
  const transforms = calls.some((call) => isCallTo(call, BPEL, 'doXslTransform'));
  return (
    [...calls, ...(transforms ? callsInStylesheets(process) : [])].some(isAboutTime) ||
    referencesIn(expression).some((reference) => timeTypeOfReference(process, reference, expression)) ||
    (isBpel(expression, 'for', 'until', 'repeatEvery') && countsByCalendar(expression))
  );
}

/** Hours and less, and a deadline with a zone, mean the same everywhere. A day may have 23 or 25 hours. */
function countsByCalendar(alarm: XmlElement): boolean {
  const [only, more] = tokenize(alarm.ownText);
  return only?.kind !== 'string' || more !== undefined || !/^P(0[YMD])*T|T.*(Z|[+-]\d\d:?\d\d)$/.test(only.value);
}
