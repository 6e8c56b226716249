import type { XmlElement } from '../../common/xml/index.js';
import { createsInstance } from '../bpel/messaging.js';
import { describe, elementsIn, isBpel, isLoop, isParallelForEach } from '../bpel/tree.js';
import type { Problem } from '../findings.js';
import { BPEL } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import type { Analysis } from './classify.js';

const CODE = 'no-saved-state';
const LIMIT = 'what an instance takes in meanwhile counts against maxReplaySteps and maxInstanceBytes';

/** The construct around an element that a run cannot begin in, if there is one. */
export function obstacleAround(element: XmlElement): XmlElement | undefined {
  return element.ancestors().find((each) => isBpel(each, 'terminationHandler') || mayPassItsLastValue(each));
}

/** The places at which an instance can wait and yet save no state. */
export function findUnsavableWaits({ root }: Process, analysis: Analysis): Problem[] {
  const waits = elementsIn(root, 'invoke', 'receive', 'pick', 'wait', 'onEvent', 'onAlarm').filter(
    (each) => !isBpel(each, 'invoke') || each.attribute('outputVariable') !== undefined,
  );
  if (analysis.class === 'straight') {
    const loops = waits.flatMap((wait) => wait.ancestors().findLast(isOpenEnded) ?? []);
    return [...new Set(loops)].map((at) => ({
      code: CODE,
      at,
      message: `${describe(at)} makes calls in a straight process, which saves no state: ${LIMIT}`,
      remedy: 'Nothing, unless it makes thousands of calls. Then add a <wait>, which makes the process a stepped one.',
    }));
  }
  const obstacles = waits.filter((each) => !createsInstance(each)).flatMap((wait) => obstacleAround(wait) ?? []);
  return [...new Set(obstacles)].map((at) => ({
    code: CODE,
    at,
    message: `no state is saved while an instance waits in ${isBpel(at, 'forEach') ? 'a serial forEach with successfulBranchesOnly' : 'a termination handler'}: ${LIMIT}`,
    remedy: 'Nothing, unless it takes thousands of steps there. Then move those out of it.',
  }));
}

/** The compensation pass writes loops too, but only the author's can go on without end. */
function isOpenEnded(element: XmlElement): boolean {
  return isLoop(element) && !isParallelForEach(element) && element.origin !== undefined;
}

/** ODE counts the faulted iterations of such a loop instead, so its counter runs on to where no loop can start. */
function mayPassItsLastValue(element: XmlElement): boolean {
  const branches = element.element(BPEL, 'completionCondition')?.element(BPEL, 'branches');
  return !isParallelForEach(element) && branches?.attribute('successfulBranchesOnly') === 'yes';
}
