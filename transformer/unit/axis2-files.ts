/**
 * `SERVICE.axis2` at the top of a unit configures Axis2 for the service of that local name, as a services.xml would. The
 * gateway and the sidecar stand where Axis2 stood, so no such file reaches an engine.
 */
import type { XmlElement } from '../../common/xml/index.js';
import type { Findings, Problem } from '../findings.js';
import type { Port } from '../wsdl/model.js';
import type { PortUse, Remarks } from './port-use.js';
import type { Sources } from './sources.js';

const SUFFIX = '.axis2';
const POLICIES = ['Policy', 'PolicyReference', 'PolicyAttachment'];
/** Rampart's, which also apply when axis2.xml engages it for all services. */
const SECURITY_PARAMETERS = ['InflowSecurity', 'OutflowSecurity'];
/** Their children configure a part of the service. */
const SECTIONS = ['operation', 'message', 'endpoint'];

export class Axis2Files {
  readonly #sources: Sources;
  readonly #read = new Set<string>();

  constructor(sources: Sources) {
    this.#sources = sources;
  }

  /** ODE serves a port under the `name` in its file, in place of the end of its address. */
  servedName(port: Port): string | undefined {
    const name = this.#open(port)?.attribute('name');
    return name?.trim() ? name : undefined;
  }

  review(use: PortUse, remarks: Remarks): void {
    if (use.role === 'provided') reportContractPolicy(use, remarks.findings);
    const root = use.role !== 'http' && use.hasTraffic ? this.#open(use.port) : undefined;
    if (!root) return;
    for (const { local, value } of root.attributes) reviewAttribute(root, local, value, use, remarks);
    reviewSection(root, use, remarks);
  }

  /** Takes every such file out of the unit, and reports those that no port has used. */
  close(findings: Findings): void {
    for (const file of this.#sources.pathsEndingIn(SUFFIX)) {
      this.#sources.files.delete(file);
      this.#sources.documents.delete(file);
      if (this.#read.has(file)) continue;
      findings.add('warning', {
        code: 'ignored-by-engine',
        at: { file },
        message:
          'ODE reads such a file only beside deploy.xml, for a SOAP service of its name that is served or called',
        remedy: 'Remove the file.',
      });
    }
  }

  #open({ service }: Port): XmlElement | undefined {
    const file = service.local + SUFFIX;
    if (!this.#sources.has(file)) return undefined;
    this.#read.add(file);
    return this.#sources.open(file);
  }
}

function reviewAttribute(at: XmlElement, name: string, value: string, use: PortUse, remarks: Remarks): void {
  if (name === 'name' || name === 'schemaLocation' || (name === 'activate' && value !== 'false')) return;
  if (name === 'class') remarks.hazards.push(runsCode(at, `the class ${value}`));
  else if (name === 'activate' && use.role === 'provided') remarks.hazards.push(closes(at, 'to all clients', use));
  else remarks.findings.add('warning', notApplied(at, `the attribute "${name}"`));
}

function reviewSection(section: XmlElement, use: PortUse, remarks: Remarks): void {
  for (const element of section.elements()) {
    const hazard = hazardOf(element, use);
    if (hazard) {
      remarks.hazards.push(hazard);
    } else if (SECTIONS.includes(element.local)) {
      reviewSection(element, use, remarks);
    } else if (element.local !== 'description') {
      const name = element.attribute('name');
      remarks.findings.add('warning', notApplied(element, `<${element.local}${name ? ` name="${name}"` : ''}>`));
    }
  }
}

function hazardOf(at: XmlElement, use: PortUse): Problem | undefined {
  const name = at.attribute('name') ?? '';
  if (at.local === 'module') return protects(at, `the module "${at.attribute('ref') ?? ''}"`, use);
  if (POLICIES.includes(at.local) && assertsAnything(at)) return protects(at, 'a policy', use);
  if (at.local === 'parameter' && SECURITY_PARAMETERS.includes(name)) return protects(at, name, use);
  if (use.role !== 'provided') return undefined;
  if (at.local === 'messageReceiver' || at.local === 'messageReceivers') return runsCode(at, `<${at.local}>`);
  if (at.local !== 'transports') return undefined;
  const transports = at.elements().map(({ text }) => text.trim());
  return transports.length === 0 || transports.includes('http') ? undefined : closes(at, 'to plain HTTP', use);
}

function assertsAnything(policy: XmlElement): boolean {
  return [policy, ...policy.descendants()].some(({ local }) => !['Policy', 'ExactlyOne', 'All'].includes(local));
}

/** A policy in the WSDL binds only an ODE whose axis2.xml engages a module for it, and the unit does not show that. */
function reportContractPolicy({ name, port }: PortUse, findings: Findings): void {
  const subjects = [...(port.source.parent?.elements() ?? []), ...port.source.elements()];
  const at = [...subjects, ...port.binding.source.descendants()].find(
    (each) => POLICIES.includes(each.local) && assertsAnything(each),
  );
  if (!at) return;
  findings.add('warning', {
    code: 'not-applied',
    at,
    message: `the WSDL attaches a policy to ${name}, and the gateway does not enforce it`,
    remedy: "If a module in your ODE's axis2.xml enforces it today, do so in a proxy in front of the group.",
  });
}

function protects(at: XmlElement, what: string, { name }: PortUse): Problem {
  return {
    code: 'security-policy',
    at,
    message: `${what} applies to the messages of ${name} in ODE, and under Lockstep they would pass without it`,
    remedy: 'Apply it in a proxy outside the group, or use TLS, and then remove it here.',
  };
}

function closes(at: XmlElement, toWhom: string, { name }: PortUse): Problem {
  return {
    code: 'security-policy',
    at,
    message: `this closes ${name} ${toWhom} in ODE, and the gateway would serve it like any other service`,
    remedy: 'Restrict it with TLS at the gateways or in the load balancer, and then remove this.',
  };
}

function runsCode(at: XmlElement, what: string): Problem {
  return {
    code: 'unknown-extension',
    at,
    message: `${what} runs code in the engine, and Lockstep cannot know what it reads or changes`,
    remedy: 'Move that code into a proxy or a service outside the group.',
  };
}

function notApplied(at: XmlElement, what: string): Problem {
  return {
    code: 'not-applied',
    at,
    message: `${what} is for Axis2, which under Lockstep talks to no client or partner`,
    remedy: 'Make sure that they can do without it, and remove it.',
  };
}
