import { sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { ownerOf } from '../bpel/declarations.js';
import { activityAt, linkEndsIn, linkOf, suppressesJoinFailure, targetsOf } from '../bpel/links.js';
import { failureHandlingOf, operationOf } from '../bpel/messaging.js';
import { ancestorsBelow, catchesOf, isBpel, isScope } from '../bpel/tree.js';
import { BPEL, ODE_RECOVERY } from '../namespaces.js';
import type { Process } from '../unit/model.js';

/** A fault whose name is only known at run time. No `catch` matches it. */
const ANY_FAULT: QName = { namespace: '', local: '' };

/** The faults that an activity throws by design, as opposed to those of a wrong expression or an unset variable. */
export function faultsOf(process: Process, activity: XmlElement): QName[] {
  const faults = mayFailToJoin(activity) ? [{ namespace: BPEL, local: 'joinFailure' }] : [];
  if (isBpel(activity, 'throw', 'rethrow')) faults.push(activity.qualifiedAttribute('faultName') ?? ANY_FAULT);
  if (isBpel(activity, 'invoke')) {
    faults.push(...operationOf(process, activity).faults.map(({ name }) => name));
    if (failureHandlingOf(process, activity).faults) faults.push({ namespace: ODE_RECOVERY, local: 'activityFailure' });
  }
  return faults;
}

/** Whether a fault that an activity throws may get as far as `outer`. */
export function escapes(fault: QName, activity: XmlElement, outer: XmlElement): boolean {
  const inside = ancestorsBelow(outer, activity);
  return !guardsOf(activity).some(
    (scope) => inside.includes(scope) && catchesOf(scope).some((handler) => surelyCatches(handler, fault)),
  );
}

/** The scopes whose fault handlers cover an element, innermost first. A scope does not cover its own handlers. */
export function guardsOf(element: XmlElement): XmlElement[] {
  return [element, ...element.ancestors()].flatMap((child) => {
    const isHandler = isBpel(child, 'faultHandlers', 'terminationHandler', 'compensationHandler');
    return child.parent && isScope(child.parent) && !isHandler ? [child.parent] : [];
  });
}

export function catchesStandardFaults(handler: XmlElement): boolean {
  const name = handler.qualifiedAttribute('faultName');
  return !handler.attribute('faultVariable') && (name === undefined || name.namespace === BPEL);
}

function surelyCatches(handler: XmlElement, fault: QName): boolean {
  if (handler.attribute('faultVariable')) return false;
  return !handler.attribute('faultName') || sameQName(handler.qualifiedAttribute('faultName'), fault);
}

function mayFailToJoin(activity: XmlElement): boolean {
  const targets = targetsOf(activity);
  if (targets.length === 0 || suppressesJoinFailure(activity)) return false;
  const condition = activity.element(BPEL, 'targets')?.element(BPEL, 'joinCondition');
  return condition ? condition.text.trim() !== 'true()' : !targets.map(linkOf).some(isSurelyTrue);
}

function isSurelyTrue(link: XmlElement): boolean {
  const flow = ownerOf(link);
  const end = linkEndsIn(flow, 'source').get(link);
  if (!end || end.element(BPEL, 'transitionCondition')) return false;
  const source = activityAt(end);
  const around = ancestorsBelow(flow, source);
  const mayBeSkipped = (each: XmlElement): boolean => targetsOf(each).length > 0 && suppressesJoinFailure(each);
  return around.every((each) => isBpel(each, 'sequence', 'flow')) && ![source, ...around].some(mayBeSkipped);
}
