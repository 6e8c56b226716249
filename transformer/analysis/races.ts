import type { XmlElement } from '../../common/xml/index.js';
import { declaredName, ownerOf } from '../bpel/declarations.js';
import {
  activitiesIn,
  catchesOf,
  childActivities,
  contains,
  describe,
  elementsIn,
  isBpel,
  isParallelForEach,
} from '../bpel/tree.js';
import { lineOf } from '../findings.js';
import { BPEL } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { accessOf, type Access } from './access.js';
import { catchesStandardFaults, escapes, faultsOf, guardsOf } from './faults.js';
import type { Order } from './order.js';
import { because, type Reason } from './reason.js';

interface Step extends Access {
  activity: XmlElement;
  branch: XmlElement;
}

/** Whether an element starts more than one thread: a flow of several branches, or a parallel forEach. */
export function isFork(element: XmlElement): boolean {
  return isParallelForEach(element) || (isBpel(element, 'flow') && childActivities(element).length > 1);
}

/** The first way found in which the branches of a fork can affect each other; nothing when they are independent. */
export function raceIn(process: Process, fork: XmlElement, order: Order): Reason | undefined {
  const steps = childActivities(fork).flatMap((branch) =>
    [branch, ...activitiesIn(branch)].map((activity) => ({ activity, branch, ...accessOf(activity) })),
  );
  const overlap = (one: Step, other: Step): boolean =>
    isParallelForEach(fork) || (one.branch !== other.branch && !order.isOrdered(one.activity, other.activity));
  const follows = (later: Step, earlier: Step): boolean =>
    later.branch !== earlier.branch && order.precedes(earlier.activity, later.activity);
  // A fault turns its links false before it stops the siblings, so those that wait for it get to run too.
  const hasCompany = (step: Step): boolean =>
    steps.some((other) => overlap(step, other) || (!isBpel(step.activity, 'reply') && follows(other, step)));

  const conflict = findConflict(fork, steps, overlap);
  if (conflict) return conflict;
  for (const step of steps) {
    const effect = effectOnSiblings(process, step.activity, fork);
    if (effect && hasCompany(step)) {
      return because(step.activity, `${describe(step.activity)} ${effect} while another branch runs`);
    }
  }
  return findWitness(fork);
}

function findConflict(
  fork: XmlElement,
  steps: Step[],
  overlap: (one: Step, other: Step) => boolean,
): Reason | undefined {
  for (const writer of steps) {
    for (const declaration of writer.writes) {
      if (contains(fork, ownerOf(declaration))) continue;
      const uses = (step: Step): boolean => step.reads.has(declaration) || step.writes.has(declaration);
      const rival = steps.find((step) => uses(step) && overlap(writer, step));
      if (!rival) continue;
      const other = rival === writer ? 'in every parallel iteration' : `while line ${lineOf(rival.activity)} uses it`;
      return because(writer.activity, `${describe(writer.activity)} writes ${meaningOf(declaration)} ${other}`);
    }
  }
  return undefined;
}

/** The user has never heard of a variable that a pass declared, so the pass says what it is for. */
function meaningOf(declaration: XmlElement): string {
  const purpose = declaration.element(BPEL, 'documentation');
  return purpose?.line === 0 ? purpose.text : `"${declaredName(declaration)}"`;
}

function effectOnSiblings(process: Process, activity: XmlElement, fork: XmlElement): string | undefined {
  if (isBpel(activity, 'exit')) return 'ends the instance';
  if (isBpel(activity, 'reply')) return 'replies';
  return faultsOf(process, activity).some((fault) => escapes(fault, activity, fork)) ? 'can fault' : undefined;
}

/** Any expression can fault. That ends the instance alike everywhere, unless something can see how far the others got. */
function findWitness(fork: XmlElement): Reason | undefined {
  const completion = fork.element(BPEL, 'completionCondition');
  if (completion) return because(completion, 'a completion condition ends the iterations that are still running');
  const [termination] = elementsIn(fork, 'terminationHandler');
  if (termination) return because(termination, 'a termination handler runs if another branch faults');
  const handler = guardsOf(fork).flatMap(catchesOf).find(catchesStandardFaults);
  return handler && because(fork, `a fault handler can see how far each branch of ${describe(fork)} got`);
}
