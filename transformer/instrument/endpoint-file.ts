import { isEndpointFile } from '../unit/endpoint-settings.js';
import type { Unit } from '../unit/model.js';
import type { Contracts } from './contracts.js';

const ENDPOINT_FILE = 'lockstep.endpoint';

/** ODE reads the socket timeout as a 32-bit number. Every real deadline is the sidecar's. */
const FOREVER_MS = '2000000000';

const OWN_SETTINGS = new Map([
  ['mex.timeout', FOREVER_MS],
  ['http.socket.timeout', FOREVER_MS],
  // Otherwise concurrent invokes close each other's streams.
  ['ServiceClient.autoOperationCleanup', 'false'],
]);

/** These are about the way to a partner, and the engine's way ends at its sidecar. */
const TRANSPORT_SETTINGS = /^(address|http\.(connection\.timeout|proxy\..*|request\.gzip|accept\.gzip))$/;

/** Replaces the unit's `.endpoint` files by one that keeps what shapes a message, such as its headers and charset. */
export function writeEndpointFile(unit: Unit, ports: Contracts['settings']): void {
  for (const path of [...unit.files.keys()].filter(isEndpointFile)) unit.files.delete(path);
  const properties = new Map(OWN_SETTINGS);
  for (const [position, { port, settings }] of ports.entries()) {
    const kept = [...settings].filter(([name]) => !OWN_SETTINGS.has(name) && !TRANSPORT_SETTINGS.test(name));
    if (kept.length === 0) continue;
    // A key cannot name a service or port that has a dot, so only general settings can have applied to it.
    const isGeneral = `${port.service.local}${port.port}`.includes('.');
    const prefix = isGeneral ? '' : `n${position}.${port.service.local}.${port.port}.ode.`;
    properties.set(`alias.n${position}`, port.service.namespace);
    for (const [name, value] of kept) properties.set(prefix + name, value);
  }
  const lines = [...properties].map(([name, value]) => `${escape(name)}=${escape(value)}\n`);
  unit.files.set(ENDPOINT_FILE, Buffer.from(lines.join('')));
}

/** For java.util.Properties. */
function escape(text: string): string {
  return text.replace(/[^\w./,;@${}-]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
