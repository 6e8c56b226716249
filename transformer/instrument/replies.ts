import type { ReplySite } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { optionalName, requiredAttribute } from '../attributes.js';
import { correlationsOf, partnerLinkOf } from '../bpel/messaging.js';
import { sequence } from '../bpel/statements.js';
import { elementsIn, wrapActivity } from '../bpel/tree.js';
import { faultLayoutOf, isPlainFault, layoutOf } from '../manifest/layouts.js';
import { WSDL_SOAP } from '../namespaces.js';
import { refuseUndefined } from '../wsdl/definitions.js';
import type { BoundOperation } from '../wsdl/model.js';
import { bindingOf, literalBody, type MirroredOperation } from './contracts.js';
import { initiations } from './correlation.js';
import { providedEndpointOf, providedOperationOf } from './receives.js';
import type { Rewrite } from './rewrite.js';
import { mayLoseInBinding, withWholeMessage } from './whole-messages.js';

/** A reply of a stepped process is an invoke of the sidecar, which knows the request that it answers. */
export function redirectReplies(rewrite: Rewrite): void {
  for (const reply of elementsIn(rewrite.root, 'reply')) {
    const endpoint = providedEndpointOf(rewrite, reply);
    const bound = providedOperationOf(rewrite, reply, endpoint);
    const inputVariable = requiredAttribute(reply, 'variable');
    const faultName = optionalName(reply, 'faultName');
    const rpc = endpoint.port.binding.source.element(WSDL_SOAP, 'binding')?.attribute('style') === 'rpc';
    const site: ReplySite = {
      kind: 'reply',
      link: rewrite.linkNumber(partnerLinkOf(reply)),
      operation: bound.operation.name,
      messageExchange: reply.attribute('messageExchange') ?? '',
      fault: faultName && { name: faultName, rpc },
    };
    const operation = faultName ? faultOperation(reply, bound, faultName.local) : replyOperation(reply, bound);
    const carrier = rewrite.contracts.mirror(endpoint, 'provided', operation);
    const initiate = initiations(rewrite, correlationsOf(reply), inputVariable, operation.message);
    const send = withAllOfReply(rewrite, reply, inputVariable, (variable) =>
      rewrite.exchange({
        site,
        carrier: { ...carrier, inputVariable: variable },
        verdicts: ['activityFailure', 'missingRequest'],
      }),
    );
    wrapActivity(reply, () => (initiate.length > 0 ? sequence(initiate, send) : send));
  }
}

/** The caller may be a peer, which gets what the binding would lose. */
export function withAllOfReply(
  rewrite: Rewrite,
  reply: XmlElement,
  variable: string,
  send: (variable: string) => XmlElement,
): XmlElement {
  const { operation, output } = providedOperationOf(rewrite, reply, providedEndpointOf(rewrite, reply));
  const faultName = optionalName(reply, 'faultName');
  if (faultName) {
    const message = operation.faults.find(({ name }) => name.local === faultName.local)?.message;
    if (!message || isPlainFault(message)) return send(variable);
    return withWholeMessage(rewrite, variable, message, faultLayoutOf(message), send);
  }
  const layout = operation.output && output && layoutOf(operation.output, output);
  if (!operation.output || !layout || !mayLoseInBinding(rewrite, layout)) return send(variable);
  return withWholeMessage(rewrite, variable, operation.output, layout, send);
}

/** Under this name, ODE gives an rpc request the wrapper of the reply. */
function replyOperation(reply: XmlElement, { operation, source }: BoundOperation): MirroredOperation {
  const message = operation.output ?? refuseUndefined(reply, `the output of the operation "${operation.name}"`);
  return { name: `${operation.name}Response`, direction: 'input', message, binding: bindingOf(source, 'output') };
}

function faultOperation(reply: XmlElement, { operation }: BoundOperation, fault: string): MirroredOperation {
  const { message } =
    operation.faults.find(({ name }) => name.local === fault) ??
    refuseUndefined(reply, `the fault "${fault}" of the operation "${operation.name}"`);
  return { name: `${operation.name}.${fault}.fault`, direction: 'input', message, binding: [literalBody()] };
}
