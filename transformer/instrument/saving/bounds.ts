import type { XmlElement } from '../../../common/xml/index.js';
import { declaredName } from '../../bpel/declarations.js';
import { expression, sequence } from '../../bpel/statements.js';
import { bodyOf, bpel, isParallelForEach } from '../../bpel/tree.js';
import { BPEL, XPATH_1 } from '../../namespaces.js';
import type { Rewrite } from '../rewrite.js';
import { assign, scopeWith, set, stringVariable } from '../syntax.js';

const LARGEST_COUNTER = '2147483647';
const NUMERAL = /^\s*\d{1,9}\s*$/;

/** Whether a loop makes the lanes of an event handler. Its bounds depend on nothing but its own lanes. */
export function isPool(rewrite: Rewrite, loop: XmlElement): boolean {
  return rewrite.lanes.get(loop) === declaredName(loop);
}

/**
 * ODE keeps the bounds of a `forEach` to itself, so they move into variables, which are saved like any other. In a serial
 * loop they follow the counter: started again from them, the loop goes on where it was.
 */
export function pinBounds(rewrite: Rewrite, loop: XmlElement): void {
  if (isPool(rewrite, loop)) return;
  const isSerial = !isParallelForEach(loop);
  const variables: XmlElement[] = [];
  const evaluations: XmlElement[] = [];
  const pin = (bound: XmlElement | undefined, moves: boolean): string | undefined => {
    if (!bound || (!moves && NUMERAL.test(bound.ownText))) return undefined;
    const name = rewrite.freshName('lockstepBound');
    variables.push(stringVariable(name));
    evaluations.push(evaluation(rewrite, bound, name));
    bound.setAttribute('expressionLanguage', XPATH_1).text = `$${name}`;
    return name;
  };
  const start = pin(loop.element(BPEL, 'startCounterValue'), isSerial);
  pin(loop.element(BPEL, 'finalCounterValue'), false);
  const branches = pin(loop.element(BPEL, 'completionCondition')?.element(BPEL, 'branches'), isSerial);
  if (isSerial && start) {
    const counter = `$${declaredName(loop)}`;
    const advance = assign(branches && set(branches, `$${branches} - (${counter} - $${start})`), set(start, counter));
    bodyOf(loop)?.wrap((iteration) => scopeWith([], sequence(advance, iteration)));
  }
  if (variables.length > 0) loop.wrap(() => scopeWith(variables, sequence(evaluations, loop)));
}

/** A loop of one iteration evaluates the bound, so its value and its faults are those that ODE gives a bound. */
function evaluation(rewrite: Rewrite, bound: XmlElement, variable: string): XmlElement {
  if (NUMERAL.test(bound.ownText)) return assign(set(variable, `'${Number(bound.ownText)}'`));
  const start = bound.clone();
  start.local = 'startCounterValue';
  start.removeAttribute('successfulBranchesOnly');
  const counterName = rewrite.freshName('lockstepCounter');
  const once = bpel(
    'forEach',
    { counterName, parallel: 'no' },
    start,
    expression('finalCounterValue', LARGEST_COUNTER),
    bpel('completionCondition', {}, expression('branches', '1')),
    scopeWith([], assign(set(variable, `$${counterName}`))),
  );
  // ODE refuses a completion condition that is not below the number of iterations.
  const faultName = { namespace: BPEL, local: 'invalidBranchCondition' };
  const largest = bpel('catch', { faultName }, assign(set(variable, `'${LARGEST_COUNTER}'`)));
  return bpel('scope', {}, bpel('faultHandlers', {}, largest), once);
}
