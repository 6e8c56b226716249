/** No finding quotes an address, since it may hold credentials. */
import type { XmlElement } from '../../common/xml/index.js';
import { refuse, type Findings, type Place } from '../findings.js';
import type { Port } from '../wsdl/model.js';
import type { PortUse } from './port-use.js';

/** Axis2 has a transport for each of these, which an ODE can be set up with. */
const OTHER_TRANSPORTS = /^(?:jms|mailto|mail|tcp|udp|xmpp|sms|local|vfs|amqp|rabbitmq):/i;

export function requireHttpService(port: Port): void {
  const scheme = OTHER_TRANSPORTS.exec(port.address)?.[0];
  if (!scheme) return;
  refuse({
    code: 'unsupported-address',
    at: port.addressSource,
    message: `the port "${port.name}" is served at a ${scheme} address, and Lockstep takes requests over HTTP only`,
    remedy: 'Give it an address of the form http://host:port/ode/processes/NAME, and bridge its clients to that.',
  });
}

/** Text that is no address at all is only a warning: ODE too deploys it, and fails the calls that go there. */
export function reviewPartnerAddress(use: PortUse, address: string, at: XmlElement | Place, findings: Findings): void {
  if (!use.hasTraffic || (/^https?:\/\//i.test(address) && URL.canParse(address))) return;
  const scheme = OTHER_TRANSPORTS.exec(address)?.[0];
  if (!scheme && use.isReassigned) return;
  findings.add(scheme && !use.isReassigned ? 'error' : 'warning', {
    code: 'unsupported-address',
    at,
    message: scheme
      ? `the partner ${use.name} has a ${scheme} address, and Lockstep calls partners over HTTP and HTTPS only`
      : `the address of the partner ${use.name} is no HTTP or HTTPS URL, so a call to it fails`,
    remedy: 'Set "address" to an HTTP URL in an .endpoint file, in the unit or with --endpoint-file.',
  });
}
