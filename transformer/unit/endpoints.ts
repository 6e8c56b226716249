import { formatQName, type XmlElement } from '../../common/xml/index.js';
import { requiredAttribute, requiredName } from '../attributes.js';
import type { Findings } from '../findings.js';
import { ODE_DEPLOY } from '../namespaces.js';
import type { Definitions } from '../wsdl/definitions.js';
import type { Port } from '../wsdl/model.js';
import { readPort, servedNameOf } from '../wsdl/ports.js';
import { endpointSettings } from './endpoint-settings.js';
import type { Endpoint, Process } from './model.js';

/** Reads the `<provide>` and `<invoke>` elements of a unit, and gives each port one name that no other port has. */
export class EndpointReader {
  readonly #partnerNames = new Map<string, string>();

  constructor(
    private readonly settingsFiles: Buffer[],
    private readonly findings: Findings,
  ) {}

  read(deployment: XmlElement, definitions: Definitions): Pick<Process, 'provides' | 'invokes'> {
    return {
      provides: this.#readAll(deployment.elements(ODE_DEPLOY, 'provide'), definitions, servedNameOf),
      invokes: this.#readAll(deployment.elements(ODE_DEPLOY, 'invoke'), definitions, (port) => this.#partnerName(port)),
    };
  }

  #readAll(elements: XmlElement[], definitions: Definitions, nameOf: (port: Port) => string): Map<string, Endpoint> {
    const endpoints = new Map<string, Endpoint>();
    for (const deployment of elements) {
      const service = deployment.element(ODE_DEPLOY, 'service');
      if (!service) continue;
      this.findings.attempt(() => {
        const port = readPort(definitions, requiredName(service, 'name'), requiredAttribute(service, 'port'), service);
        const settings = endpointSettings(this.settingsFiles, port.service, port.name);
        endpoints.set(requiredAttribute(deployment, 'partnerLink'), { name: nameOf(port), port, deployment, settings });
      });
    }
    return endpoints;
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
