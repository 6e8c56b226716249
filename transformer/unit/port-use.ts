import { sameQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { elementsIn } from '../bpel/tree.js';
import type { Findings, Problem } from '../findings.js';
import type { Port } from '../wsdl/model.js';
import type { Role } from './known-settings.js';

/** What a process does with a port. That decides which of the port's settings matter. */
export interface PortUse {
  /** Its name in the manifest. */
  name: string;
  port: Port;
  /** Its `<provide>` or `<invoke>` in deploy.xml. */
  deployment: XmlElement;
  role: Role;
  /** Whether messages cross the network at this port. Not so if nothing invokes it, or if its calls stay in the unit. */
  hasTraffic: boolean;
  /** The process assigns the partner link, so the port's own address may never be called. */
  isReassigned: boolean;
}

/** Where the findings about a port go. A hazard makes its process unsafe. */
export interface Remarks {
  findings: Findings;
  hazards: Problem[];
}

/** `provided` are the services of the unit. ODE calls one of those directly, whatever its address. */
export function partnerUse(
  process: XmlElement,
  { name, port, deployment }: Pick<PortUse, 'name' | 'port' | 'deployment'>,
  provided: QName[],
): PortUse {
  const link = deployment.attribute('partnerLink');
  const has = (tag: string): boolean => elementsIn(process, tag).some((each) => each.attribute('partnerLink') === link);
  const staysInside =
    !['false', '0'].includes(deployment.attribute('usePeer2Peer')?.trim() ?? '') &&
    provided.some((service) => sameQName(service, port.service));
  const role = port.binding.kind;
  return { name, port, deployment, role, hasTraffic: has('invoke') && !staysInside, isReassigned: has('to') };
}
