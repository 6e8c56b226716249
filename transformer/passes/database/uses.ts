import type { XmlElement } from '../../../common/xml/index.js';
import { findDeclaration, holdsText, typeOf } from '../../bpel/declarations.js';
import { callsIn, expressionsIn, isExpression, languageOf, variablesIn } from '../../bpel/expressions.js';
import { elementsIn, isBpel } from '../../bpel/tree.js';
import { findCalls, isSymbol, tokenize, type Token } from '../../bpel/xpath.js';
import { BPEL, PROPERTIES, XPATH_1, XQUERY } from '../../namespaces.js';
import type { Process } from '../../unit/model.js';

/** The declaration of a variable that holds data of the user's. */
export type Variable = XmlElement;

/** What one step does with variables. */
export interface Uses {
  reads: Variable[];
  /** Those of `reads` for which it can matter whether the value was written out and read back. */
  inspects: Variable[];
  /** It gives these a new value, or none, whatever they held. */
  replaces: Variable[];
  /** It writes into the value that this one has. */
  changes?: Variable;
  /** Whether what it writes may differ from what reading it back would give. */
  isRaw: boolean;
}

export const NO_USES: Uses = { reads: [], inspects: [], replaces: [], isRaw: false };

const NODE_FUNCTIONS = ['id', 'document', 'evaluate', 'getVariableData', 'doXslTransform'];
const OPERATORS = ['=', '!', '<', '>', '+', '-', 'and', 'or', 'div', 'mod'];
/** They tell apart text nodes that are empty or adjacent, or see prefixes and declarations. */
const CLOSE_LOOKS = ['text', 'node', 'name', 'namespace', 'lang', 'doXslTransform'];

/** A pass gives a line only to those of its variables that hold what plain ODE would have stored. */
export function variableAt(name: string | undefined, at: XmlElement): Variable[] {
  const declaration = name ? findDeclaration('variable', name, at) : undefined;
  return declaration && declaration.line > 0 && !isBpel(declaration, 'forEach') ? [declaration] : [];
}

/** Whether a `from` or `to` names all of a message, which ODE copies by sharing one tree. */
export function isWholeMessage(side: XmlElement | undefined): boolean {
  const [variable] = side ? variableAt(side.attribute('variable'), side) : [];
  if (!side || !variable || !typeOf(variable).messageType) return false;
  const isNarrowed = ['part', 'header', 'property', 'extension'].some((name) => side.attribute(name));
  return !isNarrowed && !side.element(BPEL, 'query')?.text.trim();
}

/** Whether an expression surely gives no element. */
export function givesText(expression: XmlElement): boolean {
  if (languageOf(expression) === XQUERY) return false;
  const tokens = tokenize(expression.ownText);
  const [first, second] = tokens;
  if (!first) return true;
  if (!second)
    return first.kind === 'variable'
      ? namesSimple(first, expression)
      : first.kind !== 'name' && first.kind !== 'symbol';
  if (languageOf(expression) !== XPATH_1) return isOneCall(expression, (name) => ['concat', 'string'].includes(name));
  return (
    isOneCall(expression, (name) => !NODE_FUNCTIONS.includes(name.split(':').at(-1) ?? '')) ||
    outermost(tokens).some((token, index, all) => isOperator(token, all[index - 1]))
  );
}

/** Reads the copies and expressions of one process. */
export class UseReader {
  /** Plain XPath 1.0 cannot tell a raw tree from one that was read back. Only the messages made of it can. */
  readonly #looksClosely: boolean;

  constructor({ root, definitions }: Process) {
    const own = expressionsIn(root).filter((expression) => expression.line > 0 || expression.parent?.line);
    const usesAliases =
      elementsIn(root, 'from', 'to').some((side) => side.attribute('property')) ||
      own.some((expression) => callsIn(expression).some(({ local }) => local === 'getVariableProperty'));
    const aliases = [...definitions.roots.values()].flatMap((each) => each.elements(PROPERTIES, 'propertyAlias'));
    this.#looksClosely =
      own.some((expression) => languageOf(expression) !== XPATH_1 || looksClosely(expression.ownText)) ||
      (usesAliases && aliases.some((alias) => languageOf(root) !== XPATH_1 || looksClosely(alias.text)));
  }

  ofExpressions(expressions: XmlElement[]): Uses {
    const reads = expressions.filter(isExpression).flatMap((each) => variablesOf(each));
    return { ...NO_USES, reads, inspects: this.#looksClosely ? reads.filter((each) => !holdsText(each)) : [] };
  }

  ofCopy(copy: XmlElement): Uses {
    const [from, to] = [copy.element(BPEL, 'from'), copy.element(BPEL, 'to')];
    if (!from || !to) return NO_USES;
    const named = variableAt(from.attribute('variable'), from);
    const [target] = isExpression(to) ? variablesOf(to) : variableAt(to.attribute('variable'), to);
    const inExpressions = this.ofExpressions([from, to, ...elementsIn(copy, 'query')]);
    const literal = from.element(BPEL, 'literal');
    const isText = literal ? literal.elements().length === 0 : isExpression(from) && givesText(from);
    const passedOn = isExpression(from) ? variablesOf(from).filter((each) => !holdsText(each)) : named;
    const mayBeSkipped = copy.attribute('ignoreUninitializedFromVariable') === 'yes';
    const isReplaced = target !== undefined && isWholeMessage(to) && !mayBeSkipped;
    const changes = isReplaced ? undefined : target;
    return {
      reads: [...named, ...inExpressions.reads],
      inspects: [
        ...inExpressions.inspects,
        ...(isText ? [] : passedOn),
        ...(changes && this.#looksClosely && !holdsText(changes) ? [changes] : []),
      ],
      replaces: isReplaced ? [target] : [],
      changes,
      isRaw: this.#looksClosely || !isText,
    };
  }
}

export function variablesOf(expression: XmlElement): Variable[] {
  return variablesIn(expression).flatMap((name) => variableAt(name, expression));
}

function looksClosely(text: string): boolean {
  return tokenize(text).some(
    (token, index, tokens) =>
      (token.kind === 'name' &&
        CLOSE_LOOKS.includes(token.value.split(':').at(-1) ?? '') &&
        isSymbol(tokens[index + 1], '(', '::')) ||
      (isSymbol(token, '*') && isSymbol(tokens[index - 1], '@', '::')),
  );
}

function namesSimple({ value }: Token, expression: XmlElement): boolean {
  const declaration = findDeclaration('variable', value, expression);
  return declaration !== undefined && holdsText(declaration);
}

function isOneCall({ ownText }: XmlElement, accepts: (name: string) => boolean): boolean {
  const text = ownText.trim();
  const [call] = findCalls(text);
  return call?.start === 0 && call.end === text.length && accepts(call.name);
}

/** The tokens outside all brackets, and the brackets that close there. */
function outermost(tokens: Token[]): Token[] {
  let depth = 0;
  return tokens.filter((token) => {
    if (isSymbol(token, '(', '[')) depth++;
    if (isSymbol(token, ')', ']')) depth--;
    return depth === 0;
  });
}

/** After a slash, `div` is the name of an element. */
function isOperator(token: Token, previous: Token | undefined): boolean {
  return (
    token.kind !== 'string' &&
    token.kind !== 'variable' &&
    OPERATORS.includes(token.value) &&
    previous !== undefined &&
    !isSymbol(previous, '/', '//', '@', '::', '|')
  );
}
