/** Holds deploy.xml against ODE's dd.xsd, which ODE itself does not do: it passes over whatever it does not know. */
import type { XmlElement } from '../../common/xml/index.js';
import type { Findings, Problem } from '../findings.js';
import { ODE_DEPLOY, ODE_EXTERNAL_VARIABLES, ODE_RECOVERY } from '../namespaces.js';

const WSO2_ENDPOINT = 'http://wso2.org/bps/bpel/endpoint/config';
const BOOLEANS = ['true', 'false', '1', '0'];

interface Shape {
  namespace?: string;
  attributes?: string[];
  /** ODE reads only the first of a name, unless its shape `repeats`. Absent where the content is not looked into. */
  children?: Record<string, Shape>;
  repeats?: boolean;
  /** The warning for an element that has no effect under Lockstep. */
  remark?: (element: XmlElement) => Omit<Problem, 'at'> | undefined;
}

const ignored = (message: string, remedy = 'Remove it.') => ({ code: 'ignored-by-engine', message, remedy });
const notApplied = (message: string, remedy: string) => ({ code: 'not-applied', message, remedy });

const SERVICE: Shape = { attributes: ['name', 'port'], children: {} };
const RECOVERY: Shape = { namespace: ODE_RECOVERY };
const CLEANUP: Shape = {
  repeats: true,
  remark: ({ local }) =>
    notApplied(
      `<${local}> deletes from ODE's database, and Lockstep keeps what instances did in a store of its own`,
      'The setting retentionMs says for how long.',
    ),
};

const PROCESS: Shape = {
  repeats: true,
  // `type` is no attribute, and has a finding of its own.
  attributes: ['name', 'fileName', 'bpel11wsdlFileName', 'type'],
  children: {
    active: {},
    retired: {},
    type: {},
    property: { repeats: true },
    // A process that uses an external variable is refused where it declares it.
    externalVariable: { namespace: ODE_EXTERNAL_VARIABLES, repeats: true },
    'in-memory': {
      remark: ({ text }) =>
        ['true', '1'].includes(text.trim())
          ? notApplied(
              'this process is in-memory, and Lockstep logs its messages and runs it as ODE does with its database',
              'Nothing is needed, unless its messages must never reach a disk.',
            )
          : undefined,
    },
    'process-events': {
      remark: (events) =>
        events.attribute('generate') === 'all' || events.descendants(ODE_DEPLOY, 'enable-event').length > 0
          ? notApplied(
              "the engines generate no process events, so ODE's event listeners and management API get none",
              'Use "lockstep trace" and "lockstep events" in their place.',
            )
          : undefined,
    },
    'mex-interceptors': { remark: () => ignored('ODE never loads the interceptors that deploy.xml lists') },
    cleanup: CLEANUP,
    schedule: CLEANUP,
    provide: {
      repeats: true,
      attributes: ['partnerLink'],
      children: {
        service: SERVICE,
        enableSharing: {
          remark: () =>
            notApplied(
              'ODE gives a request to every process that shares the service, and Lockstep lets only one provide it',
              'Nothing is needed, unless another process provides it too.',
            ),
        },
      },
    },
    invoke: {
      repeats: true,
      attributes: ['partnerLink', 'usePeer2Peer'],
      children: {
        service: SERVICE,
        binding: { remark: () => ignored('ODE takes the binding from the port, and not from <binding>') },
        failureHandling: {
          ...RECOVERY,
          children: { retryFor: RECOVERY, retryDelay: RECOVERY, faultOnFailure: RECOVERY },
        },
      },
    },
  },
};

export function reviewDescriptor(root: XmlElement, findings: Findings): void {
  review(root, { children: { process: PROCESS } }, findings);
  for (const process of root.elements(ODE_DEPLOY, 'process')) {
    for (const name of ['active', 'retired']) {
      const flag = process.element(ODE_DEPLOY, name);
      if (flag?.text.trim()) requireBoolean(flag, `<${name}>`, flag.text, findings);
    }
    for (const invoke of process.elements(ODE_DEPLOY, 'invoke')) {
      requireBoolean(invoke, 'usePeer2Peer', invoke.attribute('usePeer2Peer') ?? 'true', findings);
    }
  }
}

function review(element: XmlElement, { attributes = [], children, remark }: Shape, findings: Findings): void {
  const warn = (at: XmlElement, problem: Omit<Problem, 'at'> | undefined): void => {
    if (problem) findings.add('warning', { ...problem, at });
  };
  warn(element, remark?.(element));
  if (!children) return;
  for (const { namespace, local } of element.attributes) {
    // Attributes in a namespace, such as xsi:schemaLocation, are notes for editors.
    if (namespace || attributes.includes(local)) continue;
    warn(element, ignored(`ODE reads no attribute "${local}" of <${element.local}>`, 'Correct or remove it.'));
  }
  const seen = new Set<string>();
  for (const child of element.elements()) {
    const shape = Object.hasOwn(children, child.local) ? children[child.local] : undefined;
    if (!shape || child.namespace !== (shape.namespace ?? ODE_DEPLOY)) {
      warn(child, whyUnknown(child, element));
    } else if (seen.has(child.local) && !shape.repeats) {
      warn(child, ignored(`ODE reads only the first <${child.local}> of <${element.local}>`));
    } else {
      seen.add(child.local);
      review(child, shape, findings);
    }
  }
}

function whyUnknown({ namespace, local }: XmlElement, parent: XmlElement): Omit<Problem, 'at'> {
  if (namespace === WSO2_ENDPOINT) {
    return ignored(
      "only WSO2's server reads this endpoint reference, so its address, credentials and security are not used",
      'Calls go to the address in the WSDL. Set another as "address" in an .endpoint file.',
    );
  }
  const where = namespace === ODE_DEPLOY ? '' : ` of ${namespace ? `the namespace ${namespace}` : 'no namespace'}`;
  return ignored(`ODE reads no <${local}>${where} in <${parent.local}>`, 'Correct or remove it.');
}

function requireBoolean(at: XmlElement, name: string, value: string, findings: Findings): void {
  if (BOOLEANS.includes(value.trim())) return;
  const message = `${name} is "${value}", and ODE deploys no unit with that`;
  findings.add('error', { code: 'bad-setting', at, message, remedy: 'Write "true" or "false".' });
}
