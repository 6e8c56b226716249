import type { XmlElement } from '../../../common/xml/index.js';
import { holdsText } from '../../bpel/declarations.js';
import { expressionsIn, languageOf, referenceTokensIn } from '../../bpel/expressions.js';
import { expression } from '../../bpel/statements.js';
import { isBpel } from '../../bpel/tree.js';
import { isSymbol, replaceSpans, tokenize } from '../../bpel/xpath.js';
import type { Findings } from '../../findings.js';
import { XPATH_1 } from '../../namespaces.js';
import { givesText, variableAt } from './uses.js';

/**
 * In memory, each mention of a variable gives a copy of its own, so in XPath 1.0 `$a/x | $a/x` holds two nodes, and
 * `$a/y | $a/x` is in no document's order. Where it can, this has such an expression read its variable once. ODE's XPath 2.0
 * tells the mentions apart in every mode.
 */
export function readVariablesOnce(process: XmlElement, findings: Findings): void {
  for (const holder of expressionsIn(process).filter((each) => !isBpel(each, 'to', 'joinCondition'))) {
    if (languageOf(holder) !== XPATH_1 || !tokenize(holder.ownText).some((token) => isSymbol(token, '|'))) continue;
    const [reference, ...others] = repeatedReferencesIn(holder);
    if (reference === undefined) continue;
    if (isBpel(holder, 'from') && others.length === 0 && givesText(holder)) readByQuery(holder, reference);
    else {
      findings.note({
        code: 'union-of-one-variable',
        at: holder,
        message: `a union over "$${reference}" keeps a node twice that both sides select, and is in no fixed order`,
        remedy: 'Nothing, if at most one side selects anything. Otherwise write it as one path with a predicate.',
      });
    }
  }
}

function repeatedReferencesIn(holder: XmlElement): string[] {
  const names = referenceTokensIn(holder).map(({ value }) => value);
  const isTree = (name: string): boolean => variableAt(name.split('.')[0], holder).some((each) => !holdsText(each));
  return [...new Set(names.filter((name, index) => names.indexOf(name) < index))].filter(isTree);
}

/** In a query of XPath 1.0, `/` is the part itself. */
function readByQuery(from: XmlElement, reference: string): void {
  const [variable = '', ...part] = reference.split('.');
  const mentions = referenceTokensIn(from).filter(({ value }) => value === reference);
  const query = expression(
    'query',
    replaceSpans(
      from.ownText,
      mentions.map((token) => ({ ...token, text: '(/)' })),
    ),
  );
  from.replaceChildren(query).setAttribute('variable', variable);
  if (part.length > 0) from.setAttribute('part', part.join('.'));
}
