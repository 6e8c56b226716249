import { decodeXml, type QName } from '../../common/xml/index.js';

const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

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

/** The format of java.util.Properties. */
function parseProperties(bytes: Buffer): Map<string, string> {
  const properties = new Map<string, string>();
  let pending = '';
  for (const physical of [...decodeXml(bytes, 'latin1').split(/\r\n|\r|\n/), '']) {
    const line = pending + physical.trimStart();
    if (pending === '' && /^(?:[#!]|$)/.test(line)) continue;
    const continues = line.replaceAll('\\\\', '').endsWith('\\');
    pending = continues ? line.slice(0, -1) : '';
    if (continues) continue;
    const [, key = '', value = ''] = /^((?:\\.|[^\s=:\\])*)\s*[=:]?\s*(.*)$/s.exec(line) ?? [];
    properties.set(unescape(key), unescape(value));
  }
  return properties;
}

function unescape(text: string): string {
  return text.replace(/\\(?:u([0-9a-fA-F]{4})|(.))/g, (_, code: string | undefined, character: string) =>
    code === undefined ? (ESCAPES[character] ?? character) : String.fromCharCode(parseInt(code, 16)),
  );
}
