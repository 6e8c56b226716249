/** `value` is a string without its quotes, a variable without its `$`, or else the text itself. */
export interface Token {
  kind: 'string' | 'variable' | 'name' | 'number' | 'symbol';
  value: string;
  start: number;
  end: number;
}

/** A call in an expression. `start` and `end` span all of it, from the name to the closing bracket. */
export interface Call {
  /** As written, with its prefix. */
  name: string;
  start: number;
  end: number;
  /** For each argument, its token when it is a single string. */
  literals: (Token | undefined)[];
}

const NAME = String.raw`[\p{L}_][\p{L}\p{N}\p{M}_.\u00B7-]*`;
const QUALIFIED_NAME = `${NAME}(?::${NAME})?`;
const CODE = String.raw`\$\s*(?<variable>${QUALIFIED_NAME})|(?<name>${QUALIFIED_NAME})|(?<number>\d+\.?\d*|\.\d+)|//|::|\.\.|\S`;
const CODE_TOKEN = new RegExp(CODE, 'gu');
const ANY_TOKEN = new RegExp(String.raw`(?<comment>\(:.*?:\))|(?<string>"[^"]*"|'[^']*')|${CODE}`, 'gsu');

/** Followed by a bracket, these are tests and keywords rather than functions. */
const NOT_FUNCTIONS = new Set([
  ...['node', 'text', 'comment', 'processing-instruction', 'element', 'attribute', 'document-node', 'item'],
  ...['and', 'or', 'div', 'mod', 'if', 'then', 'else', 'in', 'return', 'satisfies'],
]);

const OPENERS = ['(', '[', '{'];
const CLOSERS = [')', ']', '}'];
const VALUE_COMPARISONS = ['eq', 'ne', 'lt', 'le', 'gt', 'ge'];
/** These bind less tightly than a comparison. */
const LOOSE_KEYWORDS = ['and', 'or', 'then', 'else', 'in', 'where', 'return', 'satisfies'];

/**
 * The tokens of XPath 1.0 or 2.0, which is enough to find and replace names without a grammar. XQuery and XSLT also have
 * code between quotes, and quotes that pair with nothing: for them `quotes` is `code`, which may see too much but never
 * too little.
 */
export function tokenize(text: string, quotes: 'strings' | 'code' = 'strings'): Token[] {
  const tokens: Token[] = [];
  for (const match of text.matchAll(quotes === 'strings' ? ANY_TOKEN : CODE_TOKEN)) {
    const { comment, string, variable, name, number } = match.groups ?? {};
    if (comment) continue;
    const kind = string ? 'string' : variable ? 'variable' : name ? 'name' : number ? 'number' : 'symbol';
    const value = string?.slice(1, -1) ?? variable ?? match[0];
    tokens.push({ kind, value, start: match.index, end: match.index + match[0].length });
  }
  return tokens;
}

export function isSymbol(token: Token | undefined, ...symbols: string[]): boolean {
  return token?.kind === 'symbol' && symbols.includes(token.value);
}

/** Outer calls come before those in their arguments. */
export function findCalls(text: string, quotes: 'strings' | 'code' = 'strings'): Call[] {
  const tokens = tokenize(text, quotes);
  return tokens.flatMap(({ kind, value, start }, index) => {
    const bracket = tokens[index + 1];
    if (kind !== 'name' || NOT_FUNCTIONS.has(value) || !bracket || !isSymbol(bracket, '(')) return [];
    const rest = quotes === 'strings' ? tokens.slice(index + 2) : tokenizeFrom(text, bracket.end);
    return [{ name: value, start, ...readArguments(rest, text.length) }];
  });
}

/** The text with some spans replaced. The spans must not overlap. */
export function replaceSpans(text: string, edits: { start: number; end: number; text: string }[]): string {
  const lastFirst = edits.toSorted((one, other) => other.start - one.start);
  return lastFirst.reduce((result, edit) => result.slice(0, edit.start) + edit.text + result.slice(edit.end), text);
}

function tokenizeFrom(text: string, offset: number): Token[] {
  return tokenize(text.slice(offset)).map((token) => ({
    ...token,
    start: token.start + offset,
    end: token.end + offset,
  }));
}

function readArguments(tokens: Token[], textEnd: number): Pick<Call, 'end' | 'literals'> {
  const literals: Call['literals'] = [];
  let argument: Token[] = [];
  let depth = 0;
  for (const token of tokens) {
    if (depth === 0 && isSymbol(token, ',', ')')) {
      const [only, more] = argument;
      if (only) literals.push(only.kind === 'string' && !more ? only : undefined);
      if (token.value === ')') return { end: token.end, literals };
      argument = [];
      continue;
    }
    if (isSymbol(token, ...OPENERS)) depth++;
    if (isSymbol(token, ...CLOSERS)) depth--;
    argument.push(token);
  }
  return { end: textEnd, literals };
}

/** The index of the bracket that closes the one at `open`, or else the number of tokens. */
export function closing(tokens: Token[], open: number): number {
  let depth = 0;
  for (let index = open; index < tokens.length; index++) {
    if (isSymbol(tokens[index], ...OPENERS)) depth++;
    if (isSymbol(tokens[index], ...CLOSERS) && --depth === 0) return index;
  }
  return tokens.length;
}

/** The index of the innermost bracket that is open before the token at `inside`, or else -1. */
export function opening(tokens: Token[], inside: number): number {
  let depth = 0;
  for (let index = inside - 1; index >= 0; index--) {
    if (isSymbol(tokens[index], ...CLOSERS)) depth++;
    if (isSymbol(tokens[index], ...OPENERS) && depth-- === 0) return index;
  }
  return -1;
}

/** The index of the first token of the comparison's operand that ends before `end`. */
export function operandBefore(tokens: Token[], end: number): number {
  let start = end;
  while (start > 0 && !isSymbol(tokens[start - 1], ...OPENERS) && !separatesOperands(tokens, start - 1)) {
    start = isSymbol(tokens[start - 1], ...CLOSERS) ? Math.max(0, opening(tokens, start - 1)) : start - 1;
  }
  return start;
}

/** The index after the last token of the comparison's operand that begins at `start`. */
export function operandAfter(tokens: Token[], start: number): number {
  let end = start;
  while (end < tokens.length && !isSymbol(tokens[end], ...CLOSERS) && !separatesOperands(tokens, end)) {
    end = (isSymbol(tokens[end], ...OPENERS) ? closing(tokens, end) : end) + 1;
  }
  return Math.min(end, tokens.length);
}

/** Whether a token is a comparison, or part of one such as `!=`. */
export function isComparison(tokens: Token[], index: number): boolean {
  return isSymbol(tokens[index], '=', '!', '<', '>') || isKeyword(tokens, index, VALUE_COMPARISONS);
}

function separatesOperands(tokens: Token[], index: number): boolean {
  return isSymbol(tokens[index], ',') || isComparison(tokens, index) || isKeyword(tokens, index, LOOSE_KEYWORDS);
}

/** The same word may be the name of a step, which follows no operand. */
function isKeyword(tokens: Token[], index: number, words: string[]): boolean {
  const [before, token] = [tokens[index - 1], tokens[index]];
  const followsOperand = before && (before.kind !== 'symbol' || isSymbol(before, ...CLOSERS, '.', '..', '*'));
  return token?.kind === 'name' && words.includes(token.value) && followsOperand === true;
}
