import { sequence } from '../bpel/statements.js';
import { bodyOf, elementsIn, isParallelForEach } from '../bpel/tree.js';
import type { Rewrite } from './rewrite.js';
import { assign, scopeWith, set, stringVariable } from './syntax.js';

/** Each parallel iteration keeps a copy of its counter for labels, since the user may write to the counter or hide it. */
export function numberLanes(rewrite: Rewrite): void {
  for (const loop of elementsIn(rewrite.root).filter(isParallelForEach)) {
    const lane = rewrite.freshName('lockstepLane');
    const remember = assign(set(lane, `$${loop.attribute('counterName')}`));
    bodyOf(loop)?.wrap((iteration) => scopeWith([stringVariable(lane)], sequence(remember, iteration)));
    rewrite.lanes.set(loop, lane);
  }
}
