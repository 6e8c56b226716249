import type { ListenSite, Verdict } from '../../common/sites.js';
import { buildElement, type XmlElement } from '../../common/xml/index.js';
import { requiredAttribute } from '../attributes.js';
import { correlationsOf, createsInstance, operationOf, partnerLinkOf } from '../bpel/messaging.js';
import { sequence } from '../bpel/statements.js';
import { bodyOf, bpel, elementsIn, isBpel, wrapActivity } from '../bpel/tree.js';
import { providedLayoutOf } from '../manifest/layouts.js';
import { BPEL } from '../namespaces.js';
import type { Endpoint } from '../unit/model.js';
import { refuseUndefined } from '../wsdl/definitions.js';
import type { BoundOperation } from '../wsdl/model.js';
import { alarmOf, deadlineOf, isFaultingWait, type Alarm } from './alarms.js';
import { bindingOf } from './contracts.js';
import { initiations } from './correlation.js';
import type { Rewrite } from './rewrite.js';
import type { Carrier } from './contracts.js';
import { choose, scopeWith, stringVariable } from './syntax.js';
import { takeWholeMessage } from './whole-messages.js';

const OF_RECEIVERS: Verdict[] = ['conflictingReceive', 'conflictingRequest', 'correlationViolation'];

/** How the process gets the request of a `receive`, `onMessage` or `onEvent`. */
export interface Reception {
  receiver: number;
  carrier: Carrier;
  /** What runs once the request is in its variable. */
  initiate: XmlElement[];
}

/** Every `receive`, `pick` and `wait` becomes a park: the engine correlates nothing and sets no timer. */
export function parkWaits(rewrite: Rewrite): void {
  for (const activity of elementsIn(rewrite.root, 'receive', 'pick', 'wait')) {
    if (isFaultingWait(activity)) continue;
    const replacement = isBpel(activity, 'receive') ? receive(rewrite, activity) : choice(rewrite, activity);
    wrapActivity(activity, replacement);
  }
}

export function providedEndpointOf(rewrite: Rewrite, activity: XmlElement): Endpoint {
  const link = requiredAttribute(activity, 'partnerLink');
  return rewrite.process.provides.get(link) ?? refuseUndefined(activity, `a <provide> for "${link}" in deploy.xml`);
}

/** An operation that the binding lacks is bound to nothing here. The gateway does not offer it, so no request comes. */
export function providedOperationOf(rewrite: Rewrite, activity: XmlElement, { port }: Endpoint): BoundOperation {
  const operation = operationOf(rewrite.process, activity);
  const bound = port.binding.operations.find((each) => each.operation.name === operation.name);
  return (
    bound ?? {
      operation,
      source: buildElement(operation.source),
      soapAction: '',
      input: { bodyParts: [], headers: [] },
    }
  );
}

export function receptionOf(rewrite: Rewrite, element: XmlElement): Reception {
  const endpoint = providedEndpointOf(rewrite, element);
  const bound = providedOperationOf(rewrite, element, endpoint);
  const { operation, source, input } = bound;
  const correlations = correlationsOf(element);
  const name = `${operation.name}.take`;
  const receiver = rewrite.receivers.length;
  rewrite.receivers.push({
    link: rewrite.linkNumber(partnerLinkOf(element)),
    service: endpoint.name,
    operation: operation.name,
    messageExchange: element.attribute('messageExchange') ?? '',
    starts: createsInstance(element),
    sets: correlations
      .filter(({ initiate }) => initiate !== 'yes')
      .map(({ set, initiate }) => ({ set: rewrite.setNumber(set), required: initiate === 'no' })),
    wrapper: input.wrapper && { namespace: input.wrapper.namespace, local: `${name}Response` },
  });
  const output = requiredAttribute(element, 'variable');
  const mirrored = {
    name,
    direction: 'output',
    message: operation.input,
    binding: bindingOf(source, 'input'),
  } as const;
  const carrier = { ...rewrite.contracts.mirror(endpoint, 'provided', mirrored), output };
  return {
    receiver,
    carrier,
    initiate: [...unpack(rewrite, bound, output), ...initiations(rewrite, correlations, output, operation.input)],
  };
}

/** What gives the process all of a request from a peer, once its bound form is in the variable. */
export function unpack(rewrite: Rewrite, bound: BoundOperation, variable: string): XmlElement[] {
  return providedLayoutOf(rewrite.process, bound).input.takesWhole ? [takeWholeMessage(rewrite, variable)] : [];
}

/** Fetches a request that a listen has announced. */
export function take(rewrite: Rewrite, { carrier, initiate }: Reception): XmlElement[] {
  return [rewrite.exchange({ site: { kind: 'take' }, carrier, verdicts: ['activityFailure'] }), ...initiate];
}

export function listenSite(receptions: Reception[], alarms: Alarm[]): ListenSite {
  const receivers = receptions.map(({ receiver }) => receiver);
  return {
    kind: 'listen',
    receivers,
    alarms: alarms.map(({ kind }) => kind),
    takes: false,
    afterStart: false,
    expects: [],
  };
}

export function verdictsOf({ receivers, alarms, takes }: ListenSite): Verdict[] {
  return [
    'aborted',
    'historyTooLong',
    ...(receivers.length > 0 ? OF_RECEIVERS : []),
    ...(alarms.length > 0 ? (['invalidExpressionValue'] as const) : []),
    ...(takes ? (['activityFailure'] as const) : []),
  ];
}

function receive(rewrite: Rewrite, activity: XmlElement): () => XmlElement {
  const reception = receptionOf(rewrite, activity);
  const site = { ...listenSite([reception], []), takes: true };
  const park = rewrite.exchange({ site, carrier: reception.carrier, verdicts: verdictsOf(site) });
  return () => (reception.initiate.length > 0 ? sequence(park, reception.initiate) : park);
}

/** A `pick`, or a `wait`, which is a pick of one alarm with nothing to do. */
function choice(rewrite: Rewrite, activity: XmlElement): () => XmlElement {
  const onMessages = activity.elements(BPEL, 'onMessage');
  const onAlarms = activity.elements(BPEL, 'onAlarm');
  const receptions = onMessages.map((each) => receptionOf(rewrite, each));
  const alarms = [activity, ...onAlarms]
    .flatMap((each) => deadlineOf(each) ?? [])
    .map((each) => alarmOf(rewrite, each));
  const site = listenSite(receptions, alarms);
  const chosen = isBpel(activity, 'pick') ? rewrite.nameFor('Choice') : undefined;
  const values = alarms.map(({ variable }) => `$${variable}`);
  const park = rewrite.exchange({ site, values, answerTo: chosen, verdicts: verdictsOf(site) });
  const variables = [...alarms.map(({ variable }) => variable), ...(chosen ? [chosen] : [])];
  return () => {
    const branches = [...onMessages, ...onAlarms].map((branch, position): [string, XmlElement] => {
      const reception = receptions[position];
      const body = bodyOf(branch) ?? bpel('empty');
      return [`$${chosen} = '${position}'`, reception ? sequence(take(rewrite, reception), body) : body];
    });
    const evaluate = alarms.map((alarm) => alarm.evaluate);
    return scopeWith(variables.map(stringVariable), sequence(evaluate, park, branches.length > 0 && choose(branches)));
  };
}
