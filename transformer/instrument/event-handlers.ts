import { EXIT_FAULT, STOP, type ListenSite } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { optionalName } from '../attributes.js';
import { createsInstance, operationOf, receiversIn } from '../bpel/messaging.js';
import { expression, sequence } from '../bpel/statements.js';
import { bodyOf, bpel, elementsIn, isBpel } from '../bpel/tree.js';
import { BPEL } from '../namespaces.js';
import { alarmOf, deadlineOf, type Alarm } from './alarms.js';
import { listenSite, receptionOf, take, verdictsOf } from './receives.js';
import type { Rewrite } from './rewrite.js';
import { assign, choose, repeatUntil, scopeWith, set, stringVariable, when } from './syntax.js';
import { turn } from './turns.js';

/** An `onEvent` that can block starts with one lane, and gets the next of these whenever all its lanes are busy. */
const LANES_BY_GENERATION = [1, 8, 64];

/** What the handlers of one scope share. */
interface Handlers {
  rewrite: Rewrite;
  /** The site at which the scope's activity reports its end, and the variable that it sets first. */
  stoppedBy: number;
  stopped: string;
  /** Whether the scope holds the start activity, so that its handlers must wait for the first request. */
  afterStart: boolean;
}

/**
 * Event handlers become branches of a flow beside the activity of their scope. Each parks before it reads anything, so
 * none needs a turn to start.
 */
export function expandEventHandlers(rewrite: Rewrite): void {
  for (const section of elementsIn(rewrite.root, 'eventHandlers')) {
    const body = section.parent && bodyOf(section.parent);
    if (body && section.elements(BPEL).some((each) => isBpel(each, 'onEvent', 'onAlarm')))
      expand(rewrite, section, body);
    section.remove();
  }
}

function expand(rewrite: Rewrite, section: XmlElement, body: XmlElement): void {
  const handlers: Handlers = {
    rewrite,
    stoppedBy: rewrite.addSite({ kind: 'stop' }),
    stopped: rewrite.freshName('lockstepStopped'),
    afterStart: receiversIn(section.parent ?? body).some(createsInstance),
  };
  const { stopped, stoppedBy } = handlers;
  const events = section.elements(BPEL, 'onEvent').map((each) => onEvent(handlers, each));
  const alarms = section.elements(BPEL, 'onAlarm').flatMap((each) => onAlarm(handlers, each) ?? []);
  const stop = [assign(set(stopped, "'yes'")), rewrite.exchange({ site: { kind: 'stop' } }, stoppedBy)];
  const variables = [stopped, ...alarms.map(({ first }) => first.variable)].map(stringVariable);
  const prepare = [assign(set(stopped, "''")), !handlers.afterStart && alarms.map(({ first }) => first.evaluate)];
  const branches = [...events, ...alarms.map(({ branch }) => branch)];
  body.wrap(() => scopeWith(variables, sequence(prepare, bpel('flow', {}, sequence(body, stop), branches))));
}

function onEvent(handlers: Handlers, handler: XmlElement): XmlElement {
  const { rewrite, stoppedBy } = handlers;
  const blocks = elementsIn(handler, 'invoke', 'receive', 'pick', 'wait', 'onEvent', 'onAlarm').some(
    (each) => !isBpel(each, 'invoke') || operationOf(rewrite.process, each).output,
  );
  const reception = receptionOf(rewrite, handler);
  const site = handlerSite(handlers, listenSite([reception], []));
  const listen = rewrite.addSite(site);
  const chosen = rewrite.nameFor('Choice');
  const messageType = optionalName(handler, 'messageType');
  const variables = messageType ? [bpel('variable', { name: handler.attribute('variable'), messageType })] : [];
  for (const variable of variables) variable.origin = handler.origin;
  const park = rewrite.exchange({ site, answerTo: chosen, verdicts: verdictsOf(site) }, listen);
  const handle = scopeWith(variables, sequence(take(rewrite, reception), bodyOf(handler)));
  const lane = scopeWith(
    [stringVariable(chosen)],
    repeatUntil(isStopped(handlers), sequence(park, when(`$${chosen} != '${STOP}'`, handle))),
  );
  lane.origin = handler.origin;
  if (!blocks) return lane;

  return parallel(rewrite, String(LANES_BY_GENERATION.length), (generation) => {
    const spare = rewrite.exchange({
      site: { kind: 'spare', listen, stoppedBy },
      answerTo: chosen,
      verdicts: [EXIT_FAULT],
    });
    const size = LANES_BY_GENERATION.map((lanes, index) => `${lanes} * number($${generation} = ${index + 1})`);
    const wait = choose([[`$${generation} > 1`, spare]], assign(set(chosen, "''")));
    const lanes = parallel(rewrite, size.join(' + '), () => lane);
    return scopeWith([stringVariable(chosen)], sequence(wait, when(`$${chosen} != '${STOP}'`, lanes)));
  });
}

function parallel(rewrite: Rewrite, count: string, scope: (counter: string) => XmlElement): XmlElement {
  const counterName = rewrite.freshName('lockstepLane');
  const bounds = [expression('startCounterValue', '1'), expression('finalCounterValue', count)];
  const loop = bpel('forEach', { counterName, parallel: 'yes' }, bounds, scope(counterName));
  rewrite.lanes.set(loop, counterName);
  return loop;
}

/** `first` is evaluated when the scope starts, or else by the branch once the first request is there. */
function onAlarm(handlers: Handlers, handler: XmlElement): { first: Alarm; branch: XmlElement } | undefined {
  const { rewrite, afterStart } = handlers;
  const interval = handler.element(BPEL, 'repeatEvery');
  const deadline = deadlineOf(handler) ?? interval;
  const body = bodyOf(handler);
  if (!deadline || !body) return undefined;
  const first = alarmOf(rewrite, deadline);
  const next = interval && alarmOf(rewrite, interval);
  const sleep = (alarm: Alarm): XmlElement => {
    const site = { ...handlerSite(handlers, listenSite([], [alarm])), repeats: alarm === next };
    const park = rewrite.exchange({ site, values: [`$${alarm.variable}`], verdicts: verdictsOf(site) });
    park.origin = handler.origin;
    return park;
  };
  const isRunning = `not(${isStopped(handlers)})`;
  const repeat = (alarm: Alarm): XmlElement => {
    // ODE drops the fault of a handler that is going to repeat.
    const forgive = bpel('faultHandlers', {}, bpel('catchAll', {}, when(isStopped(handlers), bpel('rethrow'))));
    const again = when(isRunning, sequence(alarm.evaluate, sleep(alarm)));
    const loop = repeatUntil(isStopped(handlers), sequence(bpel('scope', {}, forgive, body), again));
    return scopeWith([stringVariable(alarm.variable)], loop);
  };
  const run = [sleep(first), when(isRunning, next ? repeat(next) : body)];
  if (!afterStart) return { first, branch: sequence(run) };
  return { first, branch: sequence(turn(rewrite, true), when(isRunning, sequence(first.evaluate, run))) };
}

function handlerSite({ stoppedBy, afterStart }: Handlers, site: ListenSite): ListenSite {
  return { ...site, stoppedBy, afterStart };
}

function isStopped({ stopped }: Handlers): string {
  return `$${stopped} != ''`;
}
