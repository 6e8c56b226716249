import { isEndpointFile } from '../unit/endpoint-settings.js';
import { knownSetting } from '../unit/known-settings.js';
import type { Unit } from '../unit/model.js';
import type { Contracts, PortName } from './contracts.js';

const ENDPOINT_FILE = 'lockstep.endpoint';

/** ODE reads the socket timeout as a 32-bit number. Every real deadline is the sidecar's. */
const FOREVER_MS = '2000000000';

const OWN_SETTINGS = new Map([
  ['mex.timeout', FOREVER_MS],
  ['http.socket.timeout', FOREVER_MS],
  // Otherwise concurrent invokes close each other's streams.
  ['ServiceClient.autoOperationCleanup', 'false'],
]);

/**
 * Replaces the unit's `.endpoint` files by one that keeps what shapes a message, such as its headers and charset. Each
 * setting is written for its own port alone: ODE 1.3.8 fails every SOAP invoke that has a default header, and the
 * exchanges with the sidecar are SOAP invokes.
 */
export function writeEndpointFile(unit: Unit, ports: Contracts['settings']): void {
  for (const path of [...unit.files.keys()].filter(isEndpointFile)) unit.files.delete(path);
  const properties = new Map(OWN_SETTINGS);
  for (const [position, { port, settings }] of ports.entries()) {
    const kept = [...settings].filter(([name]) => knownSetting(name)?.forEngine);
    if (kept.length === 0) continue;
    properties.set(`alias.n${position}`, port.service.namespace);
    for (const [name, value] of kept) properties.set(prefixOf(`n${position}`, port) + name, value);
  }
  const lines = [...properties].map(([name, value]) => `${escape(name)}=${escape(value)}\n`);
  unit.files.set(ENDPOINT_FILE, Buffer.from(lines.join('')));
}

/** A key cannot name a service or port that has a dot, so only the settings of the level above can have applied to it. */
function prefixOf(alias: string, { service, port }: PortName): string {
  if (service.local.includes('.')) return '';
  return port.includes('.') ? `${alias}.${service.local}.ode.` : `${alias}.${service.local}.${port}.ode.`;
}

/** For java.util.Properties. */
function escape(text: string): string {
  return text.replace(/[^\w./,;@${}-]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
