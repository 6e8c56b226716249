import { parseProperties } from '../../common/java-properties.js';
import type { QName } from '../../common/xml/index.js';

export function isEndpointFile(path: string): boolean {
  return path.endsWith('.endpoint') || `/${path}`.endsWith('/endpoint-configuration.properties');
}

/**
 * What ODE's `.endpoint` files set for one port. A key is `[alias.service.[port.]ode.]name`; the port's value overrides
 * the service's, which overrides the general one. `${name}` stands for a general value.
 */
export function endpointSettings(files: Buffer[], service: QName, port: string): Map<string, string> {
  const general = new Map<string, string>();
  const ofService = new Map<string, string>();
  const ofPort = new Map<string, string>();
  for (const properties of files.map(parseProperties)) {
    for (const [key, value] of properties) {
      if (key.startsWith('alias.')) continue;
      const end = key.indexOf('.ode.');
      if (end <= 0) {
        general.set(key, value);
        continue;
      }
      const [alias, serviceName, portName] = key.slice(0, end).split('.');
      const namespace = properties.get(`alias.${alias}`)?.trim() ?? alias;
      if (namespace !== service.namespace || serviceName !== service.local) continue;
      const name = key.slice(end + '.ode.'.length);
      if (portName === undefined) ofService.set(name, value);
      else if (portName === port) ofPort.set(name, value);
    }
  }
  const expand = (value: string): string =>
    value.replace(/\$\{([^}]+)\}/g, (whole, name: string) => general.get(name) ?? whole).trim();
  return new Map([...general, ...ofService, ...ofPort].map(([name, value]) => [name, expand(value)]));
}
