import { formatQName, type QName, type XmlElement } from '../../common/xml/index.js';
import { requiredAttribute, requiredName } from '../attributes.js';
import { elementsIn } from '../bpel/tree.js';
import { refuse, type Findings } from '../findings.js';
import { ODE_DEPLOY } from '../namespaces.js';
import type { UnitOptions } from '../options.js';
import type { Definitions } from '../wsdl/definitions.js';
import type { Port } from '../wsdl/model.js';
import { readPort, servedNameOf } from '../wsdl/ports.js';
import { requireHttpService } from './addresses.js';
import { Axis2Files } from './axis2-files.js';
import type { ProcessSource } from './descriptor.js';
import { EndpointSettings } from './endpoint-settings.js';
import { reportIdleSettings } from './idle-settings.js';
import type { Endpoint, Process } from './model.js';
import { settlePort } from './port-settings.js';
import { partnerUse, type PortUse, type Remarks } from './port-use.js';
import type { Sources } from './sources.js';

/** Reads the `<provide>` and `<invoke>` elements of a unit, and gives each port one name that no other port has. */
export class EndpointReader {
  readonly #partnerNames = new Map<string, string>();
  readonly #uses: PortUse[] = [];
  readonly #provided: QName[];
  readonly #settings: EndpointSettings;
  readonly #axis2: Axis2Files;
  readonly #findings: Findings;

  constructor(descriptor: XmlElement, sources: Sources, findings: Findings, options: UnitOptions) {
    this.#provided = descriptor
      .descendants(ODE_DEPLOY, 'provide')
      .flatMap((provide) => provide.element(ODE_DEPLOY, 'service')?.qualifiedAttribute('name') ?? []);
    this.#settings = new EndpointSettings(sources.files, options, findings);
    this.#axis2 = new Axis2Files(sources);
    this.#findings = findings;
  }

  read(process: ProcessSource, definitions: Definitions): Pick<Process, 'provides' | 'invokes' | 'hazards'> {
    const remarks: Remarks = { findings: this.#findings, hazards: [] };
    const readAll = (tag: string, useOf: (port: Port, deployment: XmlElement) => PortUse): Map<string, Endpoint> => {
      const endpoints = new Map<string, Endpoint>();
      for (const { deployment, service } of this.#bindings(process.deployment, tag)) {
        this.#findings.attempt(() => {
          const link = declaredLink(process, deployment);
          const port = readPort(
            definitions,
            requiredName(service, 'name'),
            requiredAttribute(service, 'port'),
            service,
          );
          endpoints.set(link, this.#endpointOf(useOf(port, deployment), remarks));
        });
      }
      return endpoints;
    };
    return {
      provides: readAll('provide', (port, deployment) => this.#providedUse(port, deployment)),
      invokes: readAll('invoke', (port, deployment) =>
        partnerUse(process.root, { name: this.#partnerName(port), port, deployment }, this.#provided),
      ),
      hazards: remarks.hazards,
    };
  }

  /** Once every process is read, reports the settings and files that no port has used. */
  close(): void {
    // A port that could not be read would make its settings look unused.
    if (this.#findings.has('error')) return;
    reportIdleSettings(this.#settings, this.#uses, this.#findings);
    this.#axis2.close(this.#findings);
  }

  /** Of several entries for one partner link, ODE keeps the last that has a service. */
  #bindings(process: XmlElement, tag: string): { deployment: XmlElement; service: XmlElement }[] {
    const byLink = new Map<string | undefined, { deployment: XmlElement; service: XmlElement }>();
    const leaveOut = (at: XmlElement, why: string): void => {
      const message = `this <${tag}> is left out, because ${why}`;
      this.#findings.add('warning', { code: 'ignored-by-engine', at, message, remedy: 'Correct or remove it.' });
    };
    for (const deployment of process.elements(ODE_DEPLOY, tag)) {
      const service = deployment.element(ODE_DEPLOY, 'service');
      if (!service) {
        leaveOut(deployment, 'it has no <service>');
        continue;
      }
      const link = deployment.attribute('partnerLink');
      const earlier = byLink.get(link)?.deployment;
      if (earlier) leaveOut(earlier, 'a later one names the same partner link');
      earlier?.remove();
      byLink.set(link, { deployment, service });
    }
    return [...byLink.values()];
  }

  #providedUse(port: Port, deployment: XmlElement): PortUse {
    requireHttpService(port);
    const fromAddress = servedNameOf(port);
    const name = this.#axis2.servedName(port) ?? fromAddress;
    return { name, port, deployment, role: 'provided', hasTraffic: true, isReassigned: false };
  }

  #endpointOf(use: PortUse, remarks: Remarks): Endpoint {
    this.#uses.push(use);
    this.#axis2.review(use, remarks);
    const { name, port, deployment } = use;
    return { name, port, deployment, settings: settlePort(use, this.#settings, remarks) };
  }

  /** The service's local name; a second port that would share it adds its own name, and then a number. */
  #partnerName(port: Port): string {
    const identity = portIdentity(port);
    const known = this.#partnerNames.get(identity);
    if (known) return known;
    const taken = new Set(this.#partnerNames.values());
    let name = port.service.local;
    for (let clash = 1; taken.has(name); clash++) name = `${port.service.local}-${port.name}${clash > 1 ? clash : ''}`;
    this.#partnerNames.set(identity, name);
    return name;
  }
}

export function portIdentity(port: Port): string {
  return `${formatQName(port.service)}/${port.name}`;
}

function declaredLink({ root }: ProcessSource, entry: XmlElement): string {
  const link = requiredAttribute(entry, 'partnerLink');
  if (elementsIn(root, 'partnerLink').some((each) => each.attribute('name') === link)) return link;
  refuse({
    code: 'undeclared-name',
    at: entry,
    message: `the process declares no partner link "${link}", so ODE does not deploy it`,
    remedy: `Correct the name, or remove this <${entry.local}>.`,
  });
}
