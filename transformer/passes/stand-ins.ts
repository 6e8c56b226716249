import { sameQName, type XmlElement } from '../../common/xml/index.js';
import { operationOf, partnerLinkOf, receiversIn } from '../bpel/messaging.js';
import { copy, fromVariable, sequence, toVariable } from '../bpel/statements.js';
import { bpel, describe, elementsIn, wrapActivity } from '../bpel/tree.js';
import { refuse, type Findings } from '../findings.js';
import { isPeerToPeer } from '../manifest/layouts.js';
import { BPEL, ODE_RECOVERY } from '../namespaces.js';
import type { Endpoint, Process, Unit } from '../unit/model.js';

/**
 * ODE deploys a process in which an activity has no partner, binding or message, and fails only if that activity runs.
 * Each is replaced by what it would do then, so the later passes see only activities that can work.
 */
export function replaceFailingActivities(unit: Unit, process: Process, findings: Findings): void {
  for (const invoke of elementsIn(process.root, 'invoke')) replaceUnbound(unit, process, invoke, findings);
  for (const receiver of receiversIn(process.root)) {
    if (isBound(process.provides, receiver)) continue;
    findings.add('warning', unboundOperation(receiver, 'no client can reach it'));
  }
  for (const reply of elementsIn(process.root, 'reply')) {
    if (reply.attribute('variable') || !reply.attribute('faultName')) continue;
    findings.note({
      code: 'fault-without-message',
      at: reply,
      message: `${describe(reply)} has no variable, and throws uninitializedVariable where an instance of ODE hangs`,
      remedy: "Give it a variable of the fault's message type.",
    });
    wrapActivity(reply, () => throwing(BPEL, 'uninitializedVariable'));
  }
}

function replaceUnbound(unit: Unit, process: Process, invoke: XmlElement, findings: Findings): void {
  if (isBound(process.invokes, invoke)) return;
  const link = partnerLinkOf(invoke).attribute('name') ?? '';
  const endpoint = process.invokes.get(link);
  if (endpoint && staysInside(unit, endpoint)) {
    refuse(unboundOperation(invoke, 'Lockstep cannot carry this call to another process, as ODE would'));
  }
  let outcome: XmlElement;
  if (!endpoint) {
    findings.add('warning', {
      code: 'unbound-partner-link',
      at: invoke,
      message: `deploy.xml binds no service to the partner link "${link}", so ${describe(invoke)} throws uninitializedPartnerRole`,
      remedy: `If it can run, add <invoke partnerLink="${link}"> with a <service> to the process in deploy.xml.`,
    });
    outcome = throwing(BPEL, 'uninitializedPartnerRole');
  } else if (operationOf(process, invoke).output) {
    findings.add('warning', unboundOperation(invoke, 'it throws activityFailure'));
    outcome = throwing(ODE_RECOVERY, 'activityFailure');
  } else {
    findings.add('warning', unboundOperation(invoke, 'it sends nothing'));
    outcome = bpel('empty');
  }
  // ODE reads the message first, so a variable without a value is the earlier fault.
  const input = invoke.attribute('inputVariable');
  const read = input !== undefined && bpel('assign', {}, copy(fromVariable(input), toVariable(input)));
  wrapActivity(invoke, () => sequence(read, outcome));
}

/** ODE needs no binding for such a call, so it would not fail there. */
function staysInside(unit: Unit, endpoint: Endpoint): boolean {
  const provided = unit.processes.flatMap(({ provides }) => [...provides.values()]);
  return isPeerToPeer(endpoint) && provided.some((each) => sameQName(each.port.service, endpoint.port.service));
}

function isBound(endpoints: Process['invokes'], activity: XmlElement): boolean {
  const operations = endpoints.get(activity.attribute('partnerLink') ?? '')?.port.binding.operations ?? [];
  return operations.some(({ operation }) => operation.name === activity.attribute('operation'));
}

function unboundOperation(at: XmlElement, consequence: string) {
  return {
    code: 'unbound-operation',
    at,
    message: `the port's binding lacks the operation "${at.attribute('operation')}" of ${describe(at)}, so ${consequence}`,
    remedy: 'If it is needed, add the operation to the binding in the WSDL.',
  };
}

function throwing(namespace: string, local: string): XmlElement {
  return bpel('throw', { faultName: { namespace, local } });
}
