import type { XmlElement } from '../../common/xml/index.js';
import {
  callsIn,
  expressionsIn,
  languageOf,
  readsClock,
  resolveCalls,
  type ResolvedCall,
} from '../bpel/expressions.js';
import { findCalls, tokenize } from '../bpel/xpath.js';
import type { Problem } from '../findings.js';
import { BPEL, BPEL_DRAFT, ODE_EXTENSION, XPATH_1, XPATH_FUNCTIONS, XQUERY, XSD, XSLT } from '../namespaces.js';
import { pathsFor } from '../unit/locations.js';
import { DEPLOY_FILE, type Process, type Unit } from '../unit/model.js';
import { leaksOfNodeIds } from './node-ids.js';

/** Namespaces whose functions depend only on their arguments and on the instance. */
const PURE_NAMESPACES = [
  ...[BPEL, BPEL_DRAFT, ODE_EXTENSION, XSD, 'http://www.w3.org/2003/11/xpath-datatypes'],
  ...['http://exslt.org/common', 'http://exslt.org/sets', 'http://exslt.org/math'],
];
const XQUERY_PREFIXES = ['xs', 'xdt', 'local'];
const READERS = ['doc', 'doc-available', 'document', 'collection', 'unparsed-text', 'unparsed-text-available'];
/** Their values belong to one engine, or they run code that cannot be seen here. */
const ENGINE_LOCAL = ['random', 'system-property', 'static-base-uri', 'document-uri', 'evaluate'];
/** Classes of Java whose methods depend only on their arguments, but for those of `IMPURE_METHODS`. */
const PURE_CLASSES = [
  ...['Math', 'StrictMath', 'Integer', 'Long', 'Double'].map((name) => `java:java.lang.${name}`),
  ...['math.BigDecimal', 'math.BigInteger', 'net.URLEncoder', 'net.URLDecoder'].map((name) => `java:java.${name}`),
];
/** In lower case and without hyphens, since Saxon finds a method by several spellings. */
const IMPURE_METHODS = /random|prime|^get(integer|long|class)$|^(wait|notify)/;
const XSLT_EXPRESSIONS = ['select', 'test', 'match', 'use', 'count', 'from', 'value', 'group-by', 'group-adjacent'];

/** The calls in a process and its stylesheets that can give another value on another replica. */
export function unsafeCalls(unit: Unit, process: Process): Problem[] {
  const inProcess = expressionsIn(process.root).flatMap((expression) =>
    callsIn(expression).flatMap((call) => {
      const isKnown = languageOf(expression) === XPATH_1 || isOwnXQueryFunction(call, expression);
      return judge(unit, call, expression, isKnown) ?? [];
    }),
  );
  return [...inProcess, ...unsafeInStylesheets(unit, [...process.stylesheets.values()])];
}

function unsafeInStylesheets(unit: Unit, stylesheets: XmlElement[]): Problem[] {
  const declared = stylesheets.flatMap((root) => root.elements(XSLT, 'function'));
  const isDeclared = ({ namespace, local }: ResolvedCall): boolean =>
    declared
      .map((each) => each.qualifiedAttribute('name'))
      .some((name) => name?.local === local && name.namespace === namespace);
  const elements = stylesheets.flatMap((root) => [root, ...root.descendants()]);
  const leaks = leaksOfNodeIds(stylesheets).map((at) => ({
    code: 'engine-local',
    at,
    message: 'a value of generate-id() can reach the result here, and each engine has other values',
    remedy: 'Only compare such values with each other. To number nodes, use position() or <xsl:number>.',
  }));
  const calls = elements.flatMap((element) => {
    if (element.is(XSLT, 'result-document')) {
      const remedy = 'Return the data as the result of the transformation.';
      return [{ code: 'engine-local', at: element, message: 'the stylesheet writes a file on its engine', remedy }];
    }
    return stylesheetCalls(element).flatMap((call) => judge(unit, call, element, isDeclared(call)) ?? []);
  });
  return [...leaks, ...calls];
}

function stylesheetCalls(element: XmlElement): ResolvedCall[] {
  const calls = element.attributes.flatMap(({ local, value }) => {
    if (element.is(XSLT) && XSLT_EXPRESSIONS.includes(local)) return findCalls(value);
    return value.includes('{') ? findCalls(value.slice(value.indexOf('{')), 'code') : [];
  });
  return resolveCalls(calls, element);
}

function isOwnXQueryFunction(call: ResolvedCall, expression: XmlElement): boolean {
  if (languageOf(expression) !== XQUERY) return false;
  if (call.namespace === undefined && XQUERY_PREFIXES.some((prefix) => call.name.startsWith(`${prefix}:`))) return true;
  const words = tokenize(expression.ownText, 'code').map(({ value }) => value);
  return words.some((word, index) => word === 'function' && words[index + 1] === call.name);
}

/** `isKnown` is true where the function cannot be an extension: it is the user's own, or the language has none. */
function judge(unit: Unit, call: ResolvedCall, at: XmlElement, isKnown: boolean): Problem | undefined {
  const isBuiltIn = call.namespace === XPATH_FUNCTIONS || (isKnown && at.is(BPEL) && languageOf(at) === XPATH_1);
  const isPure = PURE_NAMESPACES.includes(call.namespace ?? '') || isPureJava(call);
  if (isBuiltIn && asksAboutXslt(call, at)) return undefined;
  if (isBuiltIn && READERS.includes(call.local) && !readsOwnFile(unit, call)) {
    return {
      code: 'outside-unit',
      at,
      message: `${call.name}() can read something outside the unit, which may differ between replicas`,
      remedy: 'Put the file in the unit and name it by a literal relative path, or fetch the data with an invoke.',
    };
  }
  if ((isBuiltIn || isPure) && ENGINE_LOCAL.includes(call.local)) {
    return {
      code: 'engine-local',
      at,
      message: `${call.name}() can give each engine a different value`,
      remedy: 'Derive the value from the request or from $ode:pid, or fetch it with an invoke.',
    };
  }
  if (isBuiltIn || isPure || isKnown) return undefined;
  return {
    code: 'extension-function',
    at,
    message: `${call.name}() is an extension function, which can give each engine a different value`,
    remedy: 'Move the code into a service and invoke it: its reply is logged once for all replicas.',
  };
}

function isPureJava({ namespace = '', local }: ResolvedCall): boolean {
  const isKnownClass = PURE_CLASSES.includes(namespace) || PURE_CLASSES.includes(`java:${namespace}`);
  return isKnownClass && !IMPURE_METHODS.test(local.replaceAll('-', '').toLowerCase());
}

/** Properties such as `xsl:version` describe Saxon, which is the same on every replica. The others are the JVM's. */
function asksAboutXslt({ local, literals: [name] }: ResolvedCall, at: XmlElement): boolean {
  return (
    local === 'system-property' && name?.value.includes(':') === true && at.resolve(name.value)?.namespace === XSLT
  );
}

/** ODE resolves a location against the unit's folder. An empty one is the stylesheet itself. */
function readsOwnFile(unit: Unit, { literals: [location, base] }: ResolvedCall): boolean {
  if (!location || base) return false;
  const isInUnit = (path: string): boolean => unit.files.has(path) || unit.documents.has(path);
  return location.value === '' || pathsFor(DEPLOY_FILE, location.value).some(isInUnit);
}

export function callsInStylesheets({ stylesheets }: Process): ResolvedCall[] {
  return [...stylesheets.values()].flatMap((root) => root.descendants().flatMap(stylesheetCalls));
}

export function stylesheetsReadClock(process: Process): boolean {
  return callsInStylesheets(process).some(readsClock);
}
