import { LOCKSTEP_NAMESPACE } from '../../common/sites.js';
import { builderFor, lexicalName, type XmlElement } from '../../common/xml/index.js';
import { bpel, elementsIn, isBpel } from '../bpel/tree.js';
import { BPEL, ODE_DEPLOY, ODE_RECOVERY, WSDL } from '../namespaces.js';
import { locationOf } from '../unit/locations.js';
import type { PortName } from './contracts.js';
import type { Rewrite } from './rewrite.js';

const deploy = builderFor(ODE_DEPLOY, 'dd');
const recovery = builderFor(ODE_RECOVERY, 'recovery');

const REPLACED = ['in-memory', 'process-events', 'provide', 'cleanup', 'schedule', 'type', 'mex-interceptors'];

/** Has the engine run the process in memory, under a name of this version alone, with only the sidecar to talk to. */
export function rewriteDeployment(rewrite: Rewrite): void {
  const { root, process, provides, invokes } = rewrite;
  const { deployment } = process;
  const name = { ...process.name, local: process.name.local + rewrite.contracts.suffix };
  root.setAttribute('name', name.local);
  deployment.setAttribute('name', lexicalName(deployment, name));
  if (invokes.size > 0) importNotes(rewrite);
  dropUnservedRoles(rewrite);

  for (const element of deployment.elements(ODE_DEPLOY)) if (REPLACED.includes(element.local)) element.remove();
  // A failure must never leave an instance waiting for an operator of this one engine.
  const faultOnFailure = (): XmlElement => recovery('failureHandling', {}, recovery('faultOnFailure', {}, 'true'));
  deployment.append(
    deploy('in-memory', {}, 'true'),
    deploy('process-events', { generate: 'none' }),
    ...[...provides].map(([partnerLink, port]) => deploy('provide', { partnerLink }, service(port))),
    ...[...invokes].map(([partnerLink, port]) =>
      deploy('invoke', { partnerLink, usePeer2Peer: 'false' }, service(port), faultOnFailure()),
    ),
    deploy('cleanup', { on: 'always' }),
  );
}

function service({ service: name, port }: PortName): XmlElement {
  return deploy('service', { name, port });
}

function importNotes({ root, process, contracts }: Rewrite): void {
  const location = locationOf(process.file, contracts.notes.file);
  const declaration = bpel('import', { namespace: LOCKSTEP_NAMESPACE, location, importType: WSDL });
  root
    .elements(BPEL)
    .find((each) => !isBpel(each, 'documentation', 'extensions', 'import'))
    ?.before(declaration);
}

/** The gateway serves the user's ports. */
function dropUnservedRoles({ root, provides }: Rewrite): void {
  for (const link of elementsIn(root, 'partnerLink')) {
    const name = link.attribute('name') ?? '';
    if (provides.has(name)) continue;
    link.removeAttribute('myRole');
    if (link.attribute('partnerRole')) continue;
    const section = link.parent;
    link.remove();
    if (section?.elements().length === 0) section.remove();
  }
}
