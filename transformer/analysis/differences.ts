import { sameQName, type XmlElement } from '../../common/xml/index.js';
import { expressionsIn } from '../bpel/expressions.js';
import {
  correlationsOf,
  createsInstance,
  operationOf,
  partnerLinkOf,
  propertiesOf,
  receiversIn,
  waiterOf,
} from '../bpel/messaging.js';
import { ancestorsBelow, describe, elementsIn, isBpel } from '../bpel/tree.js';
import { tokenize } from '../bpel/xpath.js';
import type { Problem } from '../findings.js';
import { selectsAttribute } from '../manifest/aliases.js';
import { wantsPeer } from '../manifest/layouts.js';
import { BPEL } from '../namespaces.js';
import type { Process, Unit } from '../unit/model.js';
import { dependsOnTime } from './time.js';

/** One way in which a group does not do what plain ODE does. Each is a row of the table in docs/bpel.md. */
interface Difference {
  code: string;
  /** The constructs that it applies to. */
  at: (process: Process) => XmlElement[];
  /** Follows the name of the construct. */
  message: string;
  remedy: string;
}

const DIFFERENCES: Difference[] = [
  {
    code: 'no-reply',
    at: (process) => {
      const requests = twoWay(process, receiversIn(process.root));
      const exits = requests.length > 0 ? elementsIn(process.root, 'exit') : [];
      return [...exits, ...requests.filter((request) => !isSurelyAnswered(process, request))];
    },
    message: 'can leave a request without a reply; the caller then gets a fault at once, and not after mex.timeout',
    remedy: 'Nothing, unless a client tells that fault from a timeout.',
  },
  {
    code: 'reply-without-request',
    at: ({ root }) => elementsIn(root, 'reply').filter((reply) => mayLackRequest(root, reply)),
    message: 'may find no open request; it then throws missingRequest, where an instance of ODE hangs',
    remedy: 'Make sure that no handler takes this fault for another.',
  },
  {
    code: 'unreadable-message',
    at: (process) => firstOfEachLink(elementsIn(process.root, 'invoke')),
    message:
      'and other calls to its partner throw activityFailure if a message cannot be read or written; ODE waits for an operator',
    remedy: 'Make sure that the handlers around these calls suit that fault.',
  },
  {
    code: 'early-request',
    at: ({ root }) => receiversIn(root).filter((receiver) => !createsInstance(receiver)),
    message: 'also takes a request that came before it was open, which ODE may lose or give to a new instance',
    remedy: 'Nothing, unless a client relies on an early request failing.',
  },
  {
    code: 'concurrent-events',
    at: (process) => twoWay(process, elementsIn(process.root, 'onEvent')),
    message: 'answers each of several concurrent requests, where ODE throws conflictingRequest',
    remedy: 'Make sure that the handler can run beside itself.',
  },
  {
    code: 'handlers-around-start',
    at: ({ root }) =>
      elementsIn(root, 'eventHandlers').filter(
        (handlers) => handlers.elements(BPEL).length > 0 && receiversIn(handlers.parent ?? root).some(createsInstance),
      ),
    message: 'is enabled by the first request; ODE enables it earlier, and may fault on a set that is not initiated',
    remedy: 'Nothing, unless the process relies on that fault.',
  },
  {
    code: 'http-binding-headers',
    at: ({ root, invokes }) =>
      elementsIn(root, 'invoke').filter(
        (invoke) => invokes.get(invoke.attribute('partnerLink') ?? '')?.port.binding.kind === 'http',
      ),
    message: "leaves out the SOAP headers of a client's request, which ODE would pass on as HTTP headers",
    remedy: 'Copy each header that the partner needs with <to header="…">.',
  },
  {
    code: 'http-binding-charset',
    at: ({ root, invokes }) =>
      firstOfEachLink(elementsIn(root, 'invoke')).filter((invoke) => {
        const endpoint = invokes.get(invoke.attribute('partnerLink') ?? '');
        return endpoint?.port.binding.kind === 'http' && endpoint.settings.size === 0;
      }),
    message: 'sends UTF-8, where an ODE with no .endpoint setting at all for the port sends ISO-8859-1',
    remedy: 'Nothing, if the partner reads the charset of a request. Otherwise set http.protocol.content-charset.',
  },
  {
    code: 'callback-address',
    at: ({ root, invokes }) =>
      firstOfEachLink(elementsIn(root, 'invoke')).filter(
        (invoke) =>
          partnerLinkOf(invoke).attribute('myRole') !== undefined &&
          invokes.get(invoke.attribute('partnerLink') ?? '')?.port.binding.kind === 'soap',
      ),
    message: "gives the process's address in both of its callback headers, where ODE leaves the second one's empty",
    remedy: 'Nothing, unless the partner is an engine that must not learn that address.',
  },
  {
    code: 'isolated-scope',
    at: ({ root }) => elementsIn(root, 'scope').filter((scope) => scope.attribute('isolated') === 'yes'),
    message: 'keeps other isolated scopes waiting, while ODE ignores the attribute',
    remedy: 'Remove isolated="yes" if this scope waits for something that another isolated scope does.',
  },
  {
    code: 'time',
    at: (process) => expressionsIn(process.root).filter((expression) => dependsOnTime(process, expression)),
    message: "works in UTC, with a clock that moves only with inputs; ODE uses its machine's zone and clock",
    remedy: 'If your engine does not run in UTC, give dates and times a zone of their own.',
  },
  {
    code: 'alarm-beat',
    at: ({ root }) => elementsIn(root, 'repeatEvery'),
    message: 'counts from when the alarm was due, where ODE counts from the end of the handler',
    remedy: 'Nothing, unless the handler needs a full interval of rest.',
  },
  {
    code: 'alarm-error',
    at: ({ root }) =>
      elementsIn(root, 'for', 'until', 'repeatEvery').filter(
        (each) => isBpel(each.parent, 'onAlarm') && tokenize(each.ownText).length > 1,
      ),
    message: 'throws subLanguageExecutionFault if it cannot be evaluated, where an instance of ODE stands still',
    remedy: 'Make sure that no handler takes this fault for another.',
  },
  {
    code: 'attribute-alias',
    at: (process) => receiversIn(process.root).filter((receiver) => matchesByAttribute(process, receiver)),
    message: "matches requests by an attribute's value, which ODE ignores, so that it gives a request to any instance",
    remedy: 'Nothing, if clients send the right value.',
  },
];

/** Where a process, as it was written, can behave otherwise than on plain ODE. */
export function findDifferences(process: Process): Problem[] {
  return DIFFERENCES.flatMap(({ code, at, message, remedy }) =>
    at(process).map((element) => ({ code, at: element, message: `${describe(element)} ${message}`, remedy })),
  );
}

function twoWay(process: Process, receivers: XmlElement[]): XmlElement[] {
  return receivers.filter((receiver) => operationOf(process, receiver).output !== undefined);
}

function firstOfEachLink(invokes: XmlElement[]): XmlElement[] {
  const links = invokes.map(partnerLinkOf);
  return invokes.filter((invoke, position) => links.indexOf(partnerLinkOf(invoke)) === position);
}

function isPair(one: XmlElement, other: XmlElement): boolean {
  return ['partnerLink', 'operation', 'messageExchange'].every((name) => one.attribute(name) === other.attribute(name));
}

function isSurelyAnswered({ root }: Process, request: XmlElement): boolean {
  return elementsIn(root, 'reply').some((reply) => isPair(reply, request) && runsWhenever(request, reply, 'completes'));
}

function mayLackRequest(root: XmlElement, reply: XmlElement): boolean {
  const hasRequest = receiversIn(root).some((each) => isPair(each, reply) && runsWhenever(reply, each, 'starts'));
  const repeats = (loop: XmlElement): boolean =>
    isBpel(loop, 'while', 'repeatUntil', 'forEach') && !receiversIn(loop).some((each) => isPair(each, reply));
  const rivals = elementsIn(root, 'reply').filter((each) => each !== reply && isPair(each, reply));
  return !hasRequest || reply.ancestors().some(repeats) || rivals.some((each) => runsWhenever(reply, each, 'starts'));
}

/**
 * Whether `other` lies on every path through `known`: below the element that holds both, nothing can pass it by.
 * Only a scope that catches faults can complete without having run all of its activity.
 */
function runsWhenever(known: XmlElement, other: XmlElement, far: 'starts' | 'completes'): boolean {
  const around = [known, ...known.ancestors()];
  if (around.includes(other)) return true;
  const shared = other.ancestors().find((each) => around.includes(each));
  if (!shared || isBpel(shared, 'if', 'pick')) return false;
  const isOnlyChoice = (each: XmlElement): boolean => each === waiterOf(other) && each.elements(BPEL).length === 1;
  const isCertain = (each: XmlElement): boolean =>
    isBpel(each, 'sequence', 'flow') ||
    isOnlyChoice(each) ||
    (isBpel(each, 'scope') && (far === 'starts' || !each.element(BPEL, 'faultHandlers')));
  return ancestorsBelow(shared, other).every(isCertain);
}

function matchesByAttribute(process: Process, receiver: XmlElement): boolean {
  const { input } = operationOf(process, receiver);
  return correlationsOf(receiver)
    .filter(({ initiate }) => initiate !== 'yes')
    .some(({ set, source }) =>
      propertiesOf(set).some((property) => selectsAttribute(process.definitions.alias(property, input, source))),
    );
}

/** Only the calls within one unit can be seen here. The same holds for those to a process of another. */
export function findInnerCalls({ processes }: Unit, { invokes }: Process): Problem[] {
  const provided = processes.flatMap(({ provides }) => [...provides.values()]);
  return [...invokes.values()]
    .filter(
      (endpoint) => wantsPeer(endpoint) && provided.some(({ port }) => sameQName(port.service, endpoint.port.service)),
    )
    .map(({ name, port, deployment: at }) =>
      port.binding.kind === 'soap'
        ? {
            code: 'inner-call',
            at,
            message: `a call to ${name} goes to one process and runs once, also when it is retried, and such calls nest only as deeply as maxCallDepth`,
            remedy: 'Nothing, unless processes call each other more than 100 deep, or several provide this service.',
          }
        : {
            code: 'inner-call-over-http',
            at,
            message: `a call to ${name} goes to the address of its HTTP port, where ODE gives it straight to the process`,
            remedy: 'Bind the partner link to the SOAP port of the service.',
          },
    );
}
