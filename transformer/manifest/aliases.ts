import { XmlXPath } from 'libxml2-wasm';
import type { PropertyAlias } from '../../common/manifest.js';
import { sameQName, xpathLiteral, type QName, type XmlElement } from '../../common/xml/index.js';
import { languageOf } from '../bpel/expressions.js';
import { findCalls, isSymbol, replaceSpans, tokenize, type Token } from '../bpel/xpath.js';
import { refuse } from '../findings.js';
import { XPATH_1 } from '../namespaces.js';
import type { Alias, BoundOperation, Part } from '../wsdl/model.js';

const BODY = "/*/*[local-name()='Body']";
const HEADER = "/*/*[local-name()='Header']";

const XPATH_1_FUNCTIONS = new Set([
  ...['last', 'position', 'count', 'id', 'local-name', 'namespace-uri', 'name', 'string', 'concat', 'starts-with'],
  ...['contains', 'substring-before', 'substring-after', 'substring', 'string-length', 'normalize-space', 'translate'],
  ...['boolean', 'not', 'true', 'false', 'lang', 'number', 'sum', 'floor', 'ceiling', 'round'],
]);

/** Turns an alias into what a gateway can evaluate on the envelope of a request, with plain XPath 1.0. */
export function envelopeAlias(alias: Alias, bound: BoundOperation, process: XmlElement): PropertyAlias {
  if (!alias.query) {
    if (!alias.part) refuseAlias(alias.source, 'names neither a part nor a query');
    return { part: pathToPart(alias.part, bound, alias.source), namespaces: {}, readsAsEngine: true };
  }
  const { part, query } = alias.part
    ? { part: pathToPart(alias.part, bound, alias.source), query: alias.query.text.trim() }
    : fromWholeMessage(alias.query, bound);
  const anchored = anchor(query, part);
  if (anchored !== query && languageOf(alias.query, process) !== XPATH_1) {
    refuseAlias(alias.query, 'has an absolute path, which XPath 2.0 would start above the part');
  }
  const namespaces = namespacesOf(query, alias.query);
  requireXPath1(anchored, namespaces, alias.query);
  return { part, query: anchored, namespaces, readsAsEngine: !selectsAttribute(alias) };
}

/**
 * ODE reads every attribute as the same empty value, and so gives a request to any instance at all. Lockstep reads the
 * attribute's value instead.
 */
export function selectsAttribute({ query }: Alias): boolean {
  let predicates = 0;
  const outer = tokenize(query?.text ?? '').filter((token) => {
    if (isSymbol(token, '[')) predicates++;
    const isOuter = predicates === 0;
    if (isSymbol(token, ']')) predicates--;
    return isOuter;
  });
  return (
    /(@|attribute::)[^/()]+\)*$/.test(outer.map(({ value }) => value).join('')) &&
    !/^[\w-]+\(/.test(query?.text.trim() ?? '')
  );
}

function pathToPart(part: Part, { operation, input }: BoundOperation, at: XmlElement): string {
  const isThisPart = (each: Part): boolean => each.name === part.name;
  const inHeader = input.headers.some(
    (each) => isThisPart(each.part) && sameQName(each.message.name, operation.input.name),
  );
  if (inHeader && part.element) return `${HEADER}/${step(part.element)}`;
  const index = input.bodyParts.findIndex(isThisPart);
  if (index < 0) refuseAlias(at, `reads the part "${part.name}", which the binding does not carry`);
  if (!input.wrapper) return `${BODY}/*[${index + 1}]`;
  const accessor = `${BODY}/${step(input.wrapper)}/${step({ namespace: '', local: part.name })}`;
  return part.element ? `${accessor}/${step(part.element)}` : accessor;
}

/** Without a part, ODE starts at an element that has one child for each part, as the wrapper of the RPC style does. */
function fromWholeMessage(query: XmlElement, { input }: BoundOperation): { part: string; query: string } {
  const text = query.text.trim();
  if (input.wrapper) return { part: `${BODY}/${step(input.wrapper)}`, query: text };
  const firstStep = [`${input.bodyParts[0]?.name}/`, `/${input.bodyParts[0]?.name}/`].find((each) =>
    text.startsWith(each),
  );
  if (firstStep === undefined) refuseAlias(query, 'names no part');
  return { part: BODY, query: `./${text.slice(firstStep.length)}` };
}

function step({ namespace, local }: QName): string {
  return `*[local-name()=${xpathLiteral(local)} and namespace-uri()=${xpathLiteral(namespace)}][1]`;
}

/** In ODE's XPath 1.0, `/` is the part itself. In an envelope it would be the document. */
function anchor(query: string, part: string): string {
  const tokens = tokenize(query);
  const edits = [];
  let predicates = 0;
  let afterOperand = false;
  for (const [index, token] of tokens.entries()) {
    if (isSymbol(token, '[')) predicates++;
    if (isSymbol(token, ']')) predicates--;
    if (isSymbol(token, '/', '//') && !afterOperand) {
      const root = predicates > 0 ? part : '.';
      edits.push({ ...token, text: startsStep(tokens[index + 1]) ? root + token.value : root });
    }
    // By the lexical rule of XPath, a name or `*` that follows an operand is an operator.
    afterOperand = token.kind === 'name' || isSymbol(token, '*') ? !afterOperand : endsOperand(token);
  }
  return replaceSpans(query, edits);
}

function startsStep(token: Token | undefined): boolean {
  return token?.kind === 'name' || isSymbol(token, '*', '@', '.', '..');
}

function endsOperand(token: Token): boolean {
  return token.kind !== 'symbol' || isSymbol(token, ')', ']', '.', '..');
}

function namespacesOf(query: string, context: XmlElement): Record<string, string> {
  const tokens = tokenize(query);
  const prefixes = tokens.flatMap(({ kind, value }, index) =>
    kind === 'name' && (value.includes(':') || isSymbol(tokens[index + 1], ':')) ? value.split(':', 1) : [],
  );
  const namespaceOf = (prefix: string): string =>
    context.lookupNamespace(prefix) ?? refuseAlias(context, `uses the prefix "${prefix}", which is not declared`);
  return Object.fromEntries(prefixes.sort().map((prefix) => [prefix, namespaceOf(prefix)]));
}

function requireXPath1(query: string, namespaces: Record<string, string>, at: XmlElement): void {
  const foreign = findCalls(query).find(({ name }) => !XPATH_1_FUNCTIONS.has(name));
  if (foreign) refuseAlias(at, `calls ${foreign.name}(), which is not in XPath 1.0`);
  if (tokenize(query).some(({ kind }) => kind === 'variable')) refuseAlias(at, 'uses a variable');
  try {
    XmlXPath.compile(query, namespaces).dispose();
  } catch {
    refuseAlias(at, 'is not valid XPath 1.0');
  }
}

function refuseAlias(at: XmlElement, what: string): never {
  const remedy = 'Gateways route requests by this alias. Give it a part and a query in plain XPath 1.0.';
  refuse({ code: 'unroutable-alias', at, message: `this property alias ${what}`, remedy }, 'unsafe');
}
