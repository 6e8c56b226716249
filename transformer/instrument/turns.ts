import type { XmlElement } from '../../common/xml/index.js';
import { targetsOf } from '../bpel/links.js';
import { sequence } from '../bpel/statements.js';
import { activitiesIn, bodyOf, childActivities, elementsIn, isBpel, wrapActivity } from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';
import type { Rewrite } from './rewrite.js';
import { assign, scopeWith, set, stringVariable, when } from './syntax.js';

const ITERATIONS_PER_TURN = 100;

/**
 * Makes threads cooperative. Wherever ODE would start one beside the thread that is running, it first waits for a turn,
 * so only one runs the user's code at a time and the engine's random choices cannot show.
 */
export function takeTurns(rewrite: Rewrite): void {
  const { root } = rewrite;
  for (const loop of elementsIn(root, 'while', 'repeatUntil')) if (hasSiblings(rewrite, loop)) pauseIn(rewrite, loop);
  const activities = activitiesIn(root);
  const waiting = new Set([
    // The first branch is the running thread's own.
    ...elementsIn(root, 'flow').flatMap((flow) => childActivities(flow).slice(1)),
    ...elementsIn(root, 'terminationHandler').flatMap(childActivities),
    ...activities.filter((activity) => targetsOf(activity).length > 0),
    // Siblings that are ready get to start before a fault ends them, as they would in ODE.
    ...activities.filter((activity) => isBpel(activity, 'throw') && hasSiblings(rewrite, activity)),
  ]);
  for (const activity of activities.filter((each) => waiting.has(each))) {
    wrapActivity(activity, () => sequence(turn(rewrite), activity));
  }
  for (const loop of rewrite.lanes.keys()) {
    const iteration = bodyOf(loop);
    const [rememberLane] = childActivities((iteration && bodyOf(iteration)) ?? loop);
    rememberLane?.after(turn(rewrite));
  }
}

export function turn(rewrite: Rewrite, afterStart = false): XmlElement {
  return rewrite.exchange({ site: { kind: 'turn', afterStart } });
}

function hasSiblings(rewrite: Rewrite, activity: XmlElement): boolean {
  return activity
    .ancestors()
    .some((each) => isBpel(each, 'flow') || rewrite.lanes.has(each) || each.element(BPEL, 'eventHandlers'));
}

/** A loop may be waiting for a sibling to change a variable, so now and then it lets the others run. */
function pauseIn(rewrite: Rewrite, loop: XmlElement): void {
  const body = bodyOf(loop);
  if (!body) return;
  const count = rewrite.freshName('lockstepIterations');
  const pause = rewrite.exchange({ site: { kind: 'pause', expects: [] }, verdicts: ['aborted', 'historyTooLong'] });
  const step = [assign(set(count, `$${count} + 1`)), when(`$${count} mod ${ITERATIONS_PER_TURN} = 0`, pause)];
  body.wrap(() => sequence(body, step));
  wrapActivity(loop, () => scopeWith([stringVariable(count)], sequence(assign(set(count, '0')), loop)));
}
