import { receiversIn } from '../bpel/messaging.js';
import { describe, elementsIn } from '../bpel/tree.js';
import type { Problem } from '../findings.js';
import { LOCKSTEP_EXTENSION, ODE_EXTENSION, ODE_EXTERNAL_VARIABLES, ODE_RECOVERY } from '../namespaces.js';
import { portIdentity } from '../unit/endpoints.js';
import type { Process, Unit } from '../unit/model.js';
import { unsafeCalls } from './functions.js';

/** External variables are reported where they are declared. */
const KNOWN_EXTENSIONS = [LOCKSTEP_EXTENSION, ODE_EXTENSION, ODE_EXTERNAL_VARIABLES, ODE_RECOVERY];

const USE_A_SERVICE = 'Move this into a service and invoke it: its reply is logged once for all replicas.';

/** Whatever in a process cannot be made the same on every replica. */
export function findUnsafe(unit: Unit, process: Process): Problem[] {
  return [
    ...externalVariables(process),
    ...extensions(process),
    ...broadcasts(process),
    ...unsafeCalls(unit, process),
    ...sharedEndpoints(unit, process),
    ...process.hazards,
  ];
}

function externalVariables({ root }: Process): Problem[] {
  const external = elementsIn(root, 'variable').filter((each) => each.attribute('id', ODE_EXTERNAL_VARIABLES));
  return external.map((at) => ({
    code: 'external-variable',
    at,
    message: `${describe(at)} is an external variable, which every replica would read and write on its own`,
    remedy: USE_A_SERVICE,
  }));
}

function extensions({ root }: Process): Problem[] {
  const mandatory = elementsIn(root, 'extension').filter(
    (each) =>
      each.attribute('mustUnderstand') === 'yes' && !KNOWN_EXTENSIONS.includes(each.attribute('namespace') ?? ''),
  );
  const code = elementsIn(root, 'extensionActivity', 'extensionAssignOperation');
  return [
    ...mandatory.map((at) => ({
      code: 'unknown-extension',
      at,
      message: `the extension ${at.attribute('namespace')} must be understood, and Lockstep does not know it`,
      remedy: 'Remove it, or set mustUnderstand="no" if the process is right without it.',
    })),
    ...code.map((at) => ({
      code: 'unknown-extension',
      at,
      message: `${describe(at)} runs code in the engine, and Lockstep cannot know what it reads or changes`,
      remedy: USE_A_SERVICE,
    })),
  ];
}

function broadcasts({ root }: Process): Problem[] {
  const receivers = receiversIn(root).filter((each) => each.attribute('route') === 'all');
  return receivers.map((at) => ({
    code: 'broadcast',
    at,
    message: `${describe(at)} has route="all", but the log gives a request to one instance`,
    remedy: 'Remove the attribute, and send each instance a message of its own.',
  }));
}

function sharedEndpoints(unit: Unit, process: Process): Problem[] {
  const provided = unit.processes.flatMap((owner) => [...owner.provides.values()].map((each) => ({ owner, ...each })));
  return [...process.provides.values()].flatMap(({ name, port, deployment }) => {
    const rival = provided.find(
      (other) => other.name === name && (other.owner !== process || portIdentity(other.port) !== portIdentity(port)),
    );
    if (!rival) return [];
    return {
      code: 'shared-endpoint',
      at: deployment,
      message: `the path /ode/processes/${name} is also served by ${rival.owner.name.local} (${rival.port.service.local})`,
      remedy: 'Give each process a port with an address of its own: the log gives a request to one instance.',
    };
  });
}
