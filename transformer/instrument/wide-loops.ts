/** Keeps the cost of a parallel `forEach` in proportion to its width, which in ODE grows with the square of it. */
import { ANSWERS_PER_COUNT } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { copy, expression, fromVariable, IF_SET, sequence, toVariable } from '../bpel/statements.js';
import {
  activitiesIn,
  bodyOf,
  bpel,
  contains,
  elementsIn,
  isBpel,
  isParallelForEach,
  wrapActivity,
} from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';
import type { Rewrite } from './rewrite.js';
import { assign, set, when } from './syntax.js';

const BLOCK_SIZE = 50;
/** None of these can make a thread wait. */
const INSTANT = ['assign', 'empty', 'if', 'rethrow', 'scope', 'sequence'];

/** The parallel loops that the user wrote, unless their bounds show that they are narrow. */
export function wideLoopsIn({ root }: Rewrite): XmlElement[] {
  return elementsIn(root, 'forEach').filter((loop) => {
    const [first, last] = boundsOf(loop).map((bound) => Number(/^\s*\d+\s*$/.exec(bound?.text ?? '')?.[0]));
    return isParallelForEach(loop) && !((last ?? NaN) - (first ?? NaN) < BLOCK_SIZE);
  });
}

/**
 * A fault leaves a block only when all the iterations in it have ended. A handler that waits would delay that, and the
 * other blocks would run on meanwhile.
 */
export function endsAtOnce(loop: XmlElement): boolean {
  if (loop.element(BPEL, 'completionCondition') || elementsIn(loop, 'terminationHandler').length > 0) return false;
  return elementsIn(loop, 'faultHandlers')
    .flatMap(activitiesIn)
    .every((activity) => isBpel(activity, ...INSTANT));
}

/**
 * Whenever an iteration ends, ODE listens anew to each of the others. So the iterations run in blocks, all in parallel,
 * and it listens only to those of one block. Two loops of one turn each read the bounds, by ODE's own rules for them.
 */
export function runInBlocks(rewrite: Rewrite, loop: XmlElement): void {
  const [[start, final], iteration, lane] = [boundsOf(loop), bodyOf(loop), rewrite.lanes.get(loop)];
  if (!start || !final || !iteration || lane === undefined) return;
  const [first, last, block] = [
    rewrite.freshName('lockstepFirst'),
    rewrite.freshName('lockstepLast'),
    rewrite.freshName('lockstepBlock'),
  ];
  const scope = (activity: XmlElement) => bpel('scope', { name: rewrite.freshName('lockstepBlocks') }, activity);
  const parallel = (counterName: string | undefined, from: string, to: string, body: XmlElement) => {
    const bounds = [expression('startCounterValue', from), expression('finalCounterValue', to)];
    return bpel('forEach', { counterName, parallel: 'yes' }, bounds, body);
  };
  const from = `($${first} + $${block} * ${BLOCK_SIZE})`;
  const to = `(${from} + ${BLOCK_SIZE - 1})`;
  const iterations = parallel(
    loop.attribute('counterName'),
    from,
    `${to} - (${to} - $${last}) * number(${to} > $${last})`,
    iteration,
  );
  const blocks = parallel(block, '0', `floor(($${last} - $${first}) div ${BLOCK_SIZE})`, scope(iterations));
  const ifAny = scope(when(`$${last} - $${first} >= 0`, blocks));
  const readLast = bpel(
    'forEach',
    { counterName: last, parallel: 'no' },
    renamed(final, 'startCounterValue'),
    final,
    ifAny,
  );
  loop.setAttribute('counterName', first);
  loop.setAttribute('parallel', 'no');
  loop.append(renamed(start, 'finalCounterValue'), scope(readLast));
  rewrite.lanes.delete(loop);
  rewrite.lanes.set(iterations, lane);
}

/**
 * Has a straight process count the answers that these loops have taken, and tell its sidecar now and then. An answer that
 * finds the instance busy spins on ODE's lock, so the sidecar must not give many more than that.
 */
export function countAnswers(rewrite: Rewrite, loops: XmlElement[]): void {
  const counted = [...rewrite.exchanges.keys()].filter((each) => loops.some((loop) => contains(loop, each)));
  if (counted.length === 0) return;
  const [taken, earlier] = [rewrite.variable('Taken'), rewrite.variable('TakenEarlier')];
  const numbers = counted.flatMap((each) => rewrite.exchanges.get(each)?.number ?? []);
  const site = { kind: 'count' as const, of: numbers };
  const number = rewrite.addSite(site);
  const count = () => [
    assign(set(taken, `$${taken} + 1`)),
    when(`$${taken} mod ${ANSWERS_PER_COUNT} = 0`, rewrite.exchange({ site, values: [`$${taken}`] }, number)),
  ];
  for (const placeholder of counted) {
    const afterFault = bpel('faultHandlers', {}, bpel('catchAll', {}, sequence(count(), bpel('rethrow'))));
    wrapActivity(placeholder, () => sequence(bpel('scope', {}, afterFault, placeholder), count()));
  }
  for (const loop of loops) {
    // Several loops, and several runs of one, share the count.
    const keep = copy(fromVariable(taken), toVariable(earlier), IF_SET);
    wrapActivity(loop, () => sequence(assign(set(earlier, '0'), keep, set(taken, `$${earlier}`)), loop));
  }
}

function boundsOf(loop: XmlElement): (XmlElement | undefined)[] {
  return [loop.element(BPEL, 'startCounterValue'), loop.element(BPEL, 'finalCounterValue')];
}

function renamed(bound: XmlElement, local: string): XmlElement {
  return Object.assign(bound.clone(), { local });
}
