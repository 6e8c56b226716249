import { hash } from 'node:crypto';

/** SHA-256 in hexadecimal. */
export function digestOf(data: string | Uint8Array): string {
  return hash('sha256', data);
}

/** A `urn:uuid:` of version 8 that depends only on the name. */
export function uuidOf(name: string): string {
  const hex = digestOf(name);
  return `urn:uuid:${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-a${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}
