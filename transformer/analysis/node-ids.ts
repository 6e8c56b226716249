/**
 * `generate-id()` gives each engine other values, but every engine agrees on whether two of them are equal. This follows
 * an id through a stylesheet, and accepts only the uses that it knows to show no more than that.
 */
import type { XmlAttribute, XmlElement } from '../../common/xml/index.js';
import { closing, isSymbol, opening, operandAfter, operandBefore, tokenize, type Token } from '../bpel/xpath.js';
import { XSLT } from '../namespaces.js';

/** Their result is as good as an id. */
const KEEPS_AN_ID = ['concat', 'string', 'string-join', 'distinct-values', 'normalize-space'];
/** Their result says only whether there is an id, or how many. */
const COUNTS = ['boolean', 'not', 'count', 'exists', 'empty'];

/** One attribute of a stylesheet, as XPath. */
interface Place {
  element: XmlElement;
  attribute: XmlAttribute;
  tokens: Token[];
}

/** The elements of some stylesheets at which an id can reach a result, or decide more than an equality. */
export function leaksOfNodeIds(stylesheets: XmlElement[]): XmlElement[] {
  const places = stylesheets
    .flatMap((root) => [root, ...root.descendants()])
    .flatMap((element) => element.attributes.map((attribute) => placeOf(element, attribute)));
  const flow = new IdFlow(places);
  return [...new Set(places.filter((place) => flow.leaksAt(place)).map(({ element }) => element))];
}

function placeOf(element: XmlElement, attribute: XmlAttribute): Place {
  const { value } = attribute;
  const isExpression = element.is(XSLT) && !value.includes('{');
  const template = value.includes('{') ? value.slice(value.indexOf('{')) : '';
  return { element, attribute, tokens: isExpression ? tokenize(value) : tokenize(template, 'code') };
}

class IdFlow {
  /** The variables and parameters that can hold an id, by their local name alone, which errs on the safe side. */
  readonly #variables = new Set<string>();
  readonly #readsGroupingKey: boolean;

  constructor(places: Place[]) {
    this.#readsGroupingKey = places.some(({ attribute }) => attribute.value.includes('current-grouping-key'));
    for (let known = -1; known < this.#variables.size;) {
      known = this.#variables.size;
      for (const place of places.filter(bindsVariable)) {
        if (this.#fatesAt(place).includes('result'))
          this.#variables.add(localOf(place.element.attribute('name') ?? ''));
      }
    }
  }

  leaksAt(place: Place): boolean {
    const { element, attribute } = place;
    const isKey =
      (element.is(XSLT, 'key') && attribute.local === 'use') ||
      (element.is(XSLT, 'for-each-group') && attribute.local.startsWith('group-') && !this.#readsGroupingKey);
    const mayBeId = bindsVariable(place) || isKey || (element.is(XSLT) && attribute.local === 'test');
    return this.#fatesAt(place).some((fate) => fate === 'leaks' || (fate === 'result' && !mayBeId));
  }

  #fatesAt({ tokens }: Place): ('compared' | 'result' | 'leaks')[] {
    return tokens.flatMap((token, index) => {
      if (!this.#isId(tokens, index)) return [];
      return this.#fateOf(tokens, index, token.kind === 'name' ? closing(tokens, index + 1) : index);
    });
  }

  #isId(tokens: Token[], index: number): boolean {
    const { kind, value = '' } = tokens[index] ?? {};
    if (kind === 'variable') return this.#variables.has(localOf(value));
    return kind === 'name' && localOf(value) === 'generate-id' && isSymbol(tokens[index + 1], '(');
  }

  /** What becomes of the id that the tokens from `first` to `last` give. `result` is that of the whole expression. */
  #fateOf(tokens: Token[], first: number, last: number): 'compared' | 'result' | 'leaks' {
    const start = isSymbol(tokens[first - 1], '/') ? pathStart(tokens, first) : first;
    const [before, after] = [tokens[start - 1], tokens[last + 1]];
    if (start !== operandBefore(tokens, last + 1) || last + 1 !== operandAfter(tokens, start)) return 'leaks';
    if (isEquality(after) || isSymbol(after, '!')) {
      const other = last + (isSymbol(after, '!') ? 3 : 2);
      return this.#holdsId(tokens, other, operandAfter(tokens, other)) ? 'compared' : 'leaks';
    }
    if (isEquality(before) && !isSymbol(tokens[start - 2], '<', '>')) {
      const end = start - (isSymbol(tokens[start - 2], '!') ? 2 : 1);
      return this.#holdsId(tokens, operandBefore(tokens, end), end) ? 'compared' : 'leaks';
    }
    if (!before && !after) return 'result';
    if (!isSymbol(before, '(', ',') || !isSymbol(after, ')', ',')) return 'leaks';

    const bracket = opening(tokens, start);
    const callee = tokens[bracket - 1];
    if (!isSymbol(tokens[bracket], '(')) return 'leaks';
    const isCall = callee?.kind === 'name' && !['and', 'or', 'eq', 'ne'].includes(callee.value);
    if (!isCall) return this.#fateOf(tokens, bracket, closing(tokens, bracket));
    if (KEEPS_AN_ID.includes(callee.value)) return this.#fateOf(tokens, bracket - 1, closing(tokens, bracket));
    const isLookUp = callee.value === 'key' && start > bracket + 1;
    return isLookUp || COUNTS.includes(callee.value) ? 'compared' : 'leaks';
  }

  /** An id may be compared with another, or with the empty string that no node has. */
  #holdsId(tokens: Token[], start: number, end: number): boolean {
    const isEmpty = end === start + 1 && tokens[start]?.kind === 'string' && tokens[start].value === '';
    return isEmpty || tokens.slice(start, end).some((_, offset) => this.#isId(tokens, start + offset));
  }
}

/** Where the path begins whose last step is at `step`. What is more than a path ends the search early. */
function pathStart(tokens: Token[], step: number): number {
  let start = step;
  for (let token = tokens[start - 1]; token && start > operandBefore(tokens, step); token = tokens[start - 1]) {
    if (isSymbol(token, '+', '-')) break;
    start = isSymbol(token, ')', ']') ? opening(tokens, start - 1) : start - 1;
  }
  return start;
}

function isEquality(token: Token | undefined): boolean {
  return isSymbol(token, '=') || (token?.kind === 'name' && ['eq', 'ne'].includes(token.value));
}

function bindsVariable({ element, attribute }: Place): boolean {
  return (
    element.is(XSLT) && ['variable', 'param', 'with-param'].includes(element.local) && attribute.local === 'select'
  );
}

function localOf(name: string): string {
  return name.slice(name.indexOf(':') + 1).trim();
}
