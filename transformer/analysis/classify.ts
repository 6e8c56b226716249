import type { ProcessClass } from '../../common/manifest.js';
import type { XmlElement } from '../../common/xml/index.js';
import { callsIn, isExpression, readsClock, referencesIn } from '../bpel/expressions.js';
import { createsInstance, failureHandlingOf, partnerLinkOf, receiversIn, waiterOf } from '../bpel/messaging.js';
import {
  activitiesIn,
  bodyOf,
  contains,
  describe,
  elementsIn,
  isBpel,
  isLoop,
  isScope,
  ownElements,
} from '../bpel/tree.js';
import { isPlainFault, layoutOf } from '../manifest/layouts.js';
import { BPEL } from '../namespaces.js';
import type { Process } from '../unit/model.js';
import { stylesheetsReadClock } from './functions.js';
import { Order } from './order.js';
import { isFork, raceIn } from './races.js';
import { because, type Reason } from './reason.js';

export interface Analysis {
  class: ProcessClass;
  /** What keeps it from being straight; empty when it is. */
  reasons: Reason[];
  /** Whether it can have more than one thread: a fork, or event handlers. A pick alone has one. */
  concurrent: boolean;
}

export function classify(process: Process): Analysis {
  const { root } = process;
  const order = new Order(root);
  const forks = activitiesIn(root).filter(isFork);
  const handlers = elementsIn(root, 'eventHandlers').filter((each) => each.elements(BPEL).length > 0);
  const concurrent = forks.length + handlers.length > 0;
  const races = [
    ...forks.flatMap((fork) => raceIn(process, fork, order) ?? []),
    ...handlers.map((each) => because(each, 'event handlers run beside the activity of their scope')),
    ...elementsIn(root, 'pick')
      .filter((pick) => pick.element(BPEL, 'onAlarm') && pick.element(BPEL, 'onMessage'))
      .map((pick) => because(pick, `a message can race the alarm of ${describe(pick)}`)),
  ];
  const waits = [
    ...laterMessages(root),
    ...timers(process),
    ...lateClockReads(process, order),
    ...callbacks(root),
    ...unboundMessages(process),
  ];
  if (races.length + waits.length === 0) return { class: 'straight', reasons: [], concurrent };
  if (races.length === 0 && !concurrent) return { class: 'conversational', reasons: waits, concurrent };
  if (races.length === 0)
    races.push(...forks.map((fork) => because(fork, `the branches of ${describe(fork)} take turns`)));
  return { class: 'racing', reasons: [...races, ...waits], concurrent };
}

function laterMessages(root: XmlElement): Reason[] {
  const receivers = receiversIn(root);
  const start = receivers.filter(createsInstance).map(waiterOf)[0];
  const later = receivers
    .filter((receiver) => waiterOf(receiver) !== start)
    .map((receiver) => because(receiver, `${describe(receiver)} takes a further message`));
  if (!start || runsFirst(start)) return later;
  return [because(start, `${describe(start)} is not the first activity to run`), ...later];
}

function runsFirst(activity: XmlElement): boolean {
  const { parent } = activity;
  if (!parent) return true;
  const isAlone = isScope(parent) || isBpel(parent, 'sequence') || (isBpel(parent, 'flow') && !isFork(parent));
  return isAlone && bodyOf(parent) === activity && runsFirst(parent);
}

function timers(process: Process): Reason[] {
  const retried = elementsIn(process.root, 'invoke').filter((each) => failureHandlingOf(process, each).retries > 0);
  return [
    ...elementsIn(process.root, 'wait', 'onAlarm').map((each) => because(each, `${describe(each)} sets a timer`)),
    ...retried.map((each) => because(each, `${describe(each)} is retried after a delay`)),
  ];
}

/** A straight instance knows one time, that of its request, which is stale once a call has been made. */
function lateClockReads(process: Process, order: Order): Reason[] {
  const { root } = process;
  const transformsWithTime = (expression: XmlElement): boolean =>
    callsIn(expression).some(({ local }) => local === 'doXslTransform') && stylesheetsReadClock(process);
  const invokes = elementsIn(root, 'invoke');
  const comesFirst = (reader: XmlElement, invoke: XmlElement): boolean =>
    order.precedes(reader, invoke) && !reader.ancestors().some((each) => isLoop(each) && contains(each, invoke));
  return activitiesIn(root)
    .filter((activity) =>
      ownElements(activity)
        .filter(isExpression)
        .some((each) => usesTime(each) || transformsWithTime(each)),
    )
    .filter((reader) => !invokes.every((invoke) => comesFirst(reader, invoke)))
    .map((reader) => because(reader, `${describe(reader)} can read the time after a call`));
}

function usesTime(expression: XmlElement): boolean {
  const isEventTime = (reference: string): boolean => reference.endsWith(':currentEventDateTime');
  return callsIn(expression).some(readsClock) || referencesIn(expression).some(isEventTime);
}

/** ODE opens a session wherever a partner may learn the process's own address. */
function callbacks(root: XmlElement): Reason[] {
  const handsOut = (from: XmlElement): boolean =>
    from.attribute('partnerLink') !== undefined && from.attribute('endpointReference') !== 'partnerRole';
  return [
    ...elementsIn(root, 'invoke').filter((invoke) => partnerLinkOf(invoke).attribute('myRole')),
    ...elementsIn(root, 'from').filter(handsOut),
  ].map((each) => because(each, `${describe(each)} gives a partner an address to call back`));
}

/** The engine's own SOAP port cannot take or give these, though a process that calls as a peer can. */
function unboundMessages(process: Process): Reason[] {
  return [...receiversIn(process.root), ...elementsIn(process.root, 'reply')].flatMap((activity) => {
    const operations = process.provides.get(activity.attribute('partnerLink') ?? '')?.port.binding.operations;
    const bound = operations?.find(({ operation }) => operation.name === activity.attribute('operation'));
    if (!bound) return [];
    const { input, faults } = bound.operation;
    const isUnbound = isBpel(activity, 'reply')
      ? faults.some(
          ({ name, message }) =>
            name.local === activity.qualifiedAttribute('faultName')?.local && !isPlainFault(message),
        )
      : layoutOf(input, bound.input).parts.some(({ place }) => place === 'nowhere');
    return isUnbound ? because(activity, `${describe(activity)} has a message that its binding cannot carry`) : [];
  });
}
