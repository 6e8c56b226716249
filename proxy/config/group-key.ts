import type { Logger } from '../../common/logger.js';
import { GroupKey, KEY_BYTES } from '../../coordinator/sealing/group-key.js';
import { Keyring } from '../../coordinator/sealing/keyring.js';
import type { SidecarConfig } from '../config-schema.js';
import { configuredSecret, linesOf, secretFile } from './secret.js';

/** Each goes into every heartbeat. */
const MAX_KEYS = 16;
const HEX = /^[0-9a-f]{64}$/i;
const BASE64 = /^[\w+/-]{43}=?$/;

/** One key a line. A password is refused, since whoever has a copy of a disk could guess it. */
export function parseGroupKeys(text: string): GroupKey[] {
  const lines = linesOf(text).filter((line) => !line.startsWith('#'));
  if (lines.length === 0 || lines.length > MAX_KEYS) throw new Error(`it must hold 1 to ${MAX_KEYS} keys, one a line`);
  return lines.map((line, index) => {
    if (HEX.test(line) || BASE64.test(line)) return new GroupKey(Buffer.from(line, HEX.test(line) ? 'hex' : 'base64'));
    throw new Error(`key ${index + 1} is not ${KEY_BYTES} bytes in hex or base64, as "lockstep keys new" prints them`);
  });
}

/** A sidecar's keys, if it has any. With a logger they follow their file, as a running sidecar needs. */
export function keyringOf(
  { groupKey, groupKeyFile }: Pick<SidecarConfig, 'groupKey' | 'groupKeyFile'>,
  logger?: Logger,
): Keyring | undefined {
  if (groupKey === undefined) return undefined;
  const source = groupKeyFile ?? 'groupKey';
  if (logger) return new Keyring(configuredSecret(groupKey, groupKeyFile, parseGroupKeys, logger), source);
  const keys = parseGroupKeys(groupKey);
  return new Keyring(() => keys, source);
}

/** The keys in a file that a command was given. Throws `cannot-read` or `bad-config`. */
export function keyringIn(file: string | undefined): Keyring | undefined {
  if (file === undefined) return undefined;
  const keys = secretFile(file, parseGroupKeys)();
  return new Keyring(() => keys, file);
}
