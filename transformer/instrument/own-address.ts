import { builderFor, lexicalName, xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { copy, fromVariable, toVariable } from '../bpel/statements.js';
import { bpel, elementsIn, sectionOf } from '../bpel/tree.js';
import type { Endpoint } from '../unit/model.js';
import { NOTES, SIDECAR_ROLE } from './contracts.js';
import { providedEndpointOf } from './receives.js';
import type { Rewrite } from './rewrite.js';

const ADDRESSING = 'http://www.w3.org/2005/08/addressing';
const addressing = builderFor(ADDRESSING, 'wsa');
const addressingWsdl = builderFor('http://www.w3.org/2006/05/addressing/wsdl', 'wsaw');

/**
 * A process that hands out its own address names the gateway. The reference passes through a partner link, so ODE still
 * converts it to the form that the copy's target asks for.
 */
export function replaceOwnAddresses(rewrite: Rewrite): void {
  const uses = elementsIn(rewrite.root, 'from').filter(
    (from) => from.attribute('partnerLink') && from.attribute('endpointReference') !== 'partnerRole',
  );
  if (uses.length === 0) return;
  const [link, reference] = [rewrite.nameFor('Gateway'), rewrite.nameFor('Reference')];
  const element = { namespace: ADDRESSING, local: 'EndpointReference' };
  sectionOf(rewrite.root, 'variables').append(bpel('variable', { name: reference, element }));
  sectionOf(rewrite.root, 'partnerLinks').append(
    bpel('partnerLink', { name: link, partnerLinkType: NOTES, partnerRole: SIDECAR_ROLE }),
  );
  for (const from of uses) {
    const endpoint = providedEndpointOf(rewrite, from);
    const address = `concat($${rewrite.contextVariable('gateway')}, ${xpathLiteral(endpoint.name)})`;
    from.parent?.before(
      copy(bpel('from', {}, bpel('literal', {}, referenceTo(endpoint))), toVariable(reference)),
      copy(address, `$${reference}/*[local-name() = 'Address']`),
      copy(fromVariable(reference), bpel('to', { partnerLink: link })),
    );
    from.setAttribute('partnerLink', link).setAttribute('endpointReference', 'partnerRole');
  }
}

/** As ODE writes it, but for the address. */
function referenceTo({ port }: Endpoint): XmlElement {
  const service = addressingWsdl('ServiceName', { EndpointName: port.name });
  service.text = lexicalName(service, port.service);
  return addressing('EndpointReference', {}, addressing('Metadata', {}, service), addressing('Address'));
}
