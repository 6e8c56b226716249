import { invariant } from '../../common/errors.js';
import type { CallSite, Verdict } from '../../common/sites.js';
import { sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { requiredAttribute, requiredName } from '../attributes.js';
import { correlationsOf, failureHandlingOf, operationOf, partnerLinkOf } from '../bpel/messaging.js';
import { sequence } from '../bpel/statements.js';
import { elementsIn, wrapActivity } from '../bpel/tree.js';
import { isPeerToPeer, partnerLayoutOf } from '../manifest/layouts.js';
import { WSDL, WSDL_SOAP } from '../namespaces.js';
import type { Endpoint } from '../unit/model.js';
import { refuseUndefined } from '../wsdl/definitions.js';
import type { BoundOperation } from '../wsdl/model.js';
import { bindingOf } from './contracts.js';
import { initiations } from './correlation.js';
import { withOwnHeadersOnly } from './http-headers.js';
import { PartnerAddresses } from './partner-addresses.js';
import type { Rewrite } from './rewrite.js';
import type { Carrier } from './contracts.js';
import { mayLoseInBinding, peerFaults, takeWholeMessage, withWholeMessage } from './whole-messages.js';

const CREDENTIALS: QName = { namespace: 'urn:ode.apache.org/authentication', local: 'authenticate' };
const VERDICTS: Verdict[] = ['activityFailure', 'neverReached', 'noAnswer', 'aborted', 'tooDeep', 'historyTooLong'];
const MAX_NAME_CHARACTERS = 40;

/** Sends each invoke to the sidecar, through a twin of its partner link. The user's own link still holds the address. */
export function redirectCalls(rewrite: Rewrite): void {
  const addresses = new PartnerAddresses(rewrite);
  for (const invoke of elementsIn(rewrite.root, 'invoke')) {
    const endpoint = rewrite.process.invokes.get(requiredAttribute(invoke, 'partnerLink'));
    invariant(endpoint, 'an invoke without a service has been replaced by its fault');
    const steps = [addresses.reportFor(invoke), call(rewrite, invoke, endpoint)];
    const [only, ...more] = steps.flat();
    wrapActivity(invoke, () => (only && more.length === 0 ? only : sequence(steps)));
  }
}

/** How an endpoint binds the operation that an activity names. */
function boundOperationOf(rewrite: Rewrite, activity: XmlElement, endpoint: Endpoint): BoundOperation {
  const { name } = operationOf(rewrite.process, activity);
  return (
    endpoint.port.binding.operations.find(({ operation }) => operation.name === name) ??
    refuseUndefined(activity, `a binding of the operation "${name}" in the port "${endpoint.port.name}"`)
  );
}

function call(rewrite: Rewrite, invoke: XmlElement, endpoint: Endpoint): XmlElement[] {
  const bound = boundOperationOf(rewrite, invoke, endpoint);
  const { name, input, output } = bound.operation;
  const { faults, retries, delayMs } = failureHandlingOf(rewrite.process, invoke);
  const layout = isPeerToPeer(endpoint) ? partnerLayoutOf(bound) : undefined;
  const site: CallSite = {
    kind: 'call',
    name: (invoke.attribute('name') ?? name).replace(/[^\w-]/g, '_').slice(0, MAX_NAME_CHARACTERS),
    link: rewrite.linkNumber(partnerLinkOf(invoke)),
    partner: endpoint.name,
    operation: name,
    binding: endpoint.port.binding.kind,
    oneWay: !output,
    authenticates: input.parts.some((part) => sameQName(part.element, CREDENTIALS) || part.name === 'WWW-Authenticate'),
    peerToPeer: layout && true,
    onFailure: faults || retries > 0 ? { retries, delayMs, fault: faults } : undefined,
    expects: [],
  };
  const inputVariable = invoke.attribute('inputVariable');
  const carrier = output ? twin(invoke, endpoint) : twoWayTwin(rewrite, endpoint, bound);
  const outputVariable = output && invoke.attribute('outputVariable');
  const moreVerdicts = layout && ((note: string) => peerFaults(rewrite, bound.operation, note));
  const send = (variable?: string) =>
    rewrite.exchange({
      site,
      carrier: { ...carrier, inputVariable: variable },
      verdicts: VERDICTS,
      moreVerdicts,
      faults: bound.operation.faults,
    });
  const sendInput = (): XmlElement => {
    if (inputVariable === undefined) return send();
    if (site.binding === 'http') return withOwnHeadersOnly(rewrite, inputVariable, input, send);
    const needsWhole = layout && mayLoseInBinding(rewrite, layout.input);
    return needsWhole ? withWholeMessage(rewrite, inputVariable, input, layout.input, send) : send(inputVariable);
  };
  const initiatedBy = (...patterns: string[]) =>
    correlationsOf(invoke).filter(({ source }) => patterns.includes(source.attribute('pattern') ?? ''));
  const byRequest = initiatedBy('request', 'out', 'request-response', 'out-in', 'in-out', ...(output ? [] : ['']));
  return [
    ...initiations(rewrite, byRequest, inputVariable, input),
    sendInput(),
    ...(outputVariable && layout?.output?.takesWhole ? [takeWholeMessage(rewrite, outputVariable)] : []),
    ...initiations(rewrite, initiatedBy('response', 'in'), outputVariable, output),
  ];
}

function twin(invoke: XmlElement, { port }: Endpoint): Carrier {
  const link = partnerLinkOf(invoke);
  return {
    partnerLinkType: requiredName(link, 'partnerLinkType'),
    role: requiredAttribute(link, 'partnerRole'),
    port: { service: port.service, port: port.name },
    operation: requiredAttribute(invoke, 'operation'),
    output: requiredAttribute(invoke, 'outputVariable'),
  };
}

/** ODE sends one-way messages on threads of their own, in any order, so the sidecar acknowledges each. */
function twoWayTwin(rewrite: Rewrite, endpoint: Endpoint, { operation, source }: BoundOperation): Carrier {
  return rewrite.contracts.mirror(endpoint, 'partner', {
    name: operation.name,
    direction: 'input',
    message: operation.input,
    binding: bindingOf(source, 'input'),
    original: { action: source.element(WSDL_SOAP, 'operation'), input: operation.source.element(WSDL, 'input') },
  });
}
