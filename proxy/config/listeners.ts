import { BlockList, isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../../common/errors.js';
import type { ListenerConfig } from '../config-schema.js';
import { splitAddress } from '../listen.js';

const MAX_PORT = 65_535;

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === 'localhost' : loopback.check(host, family === 4 ? 'ipv4' : 'ipv6');
}

export function listensOnLoopback(listener: ListenerConfig): boolean {
  return isLoopback(splitAddress(listener.listen).host);
}

/** What is wrong with the listener under this key, as lines that name their key. */
export function listenerProblems(key: string, listener: ListenerConfig): string[] {
  const problems: string[] = [];
  if (splitAddress(listener.listen).port > MAX_PORT) problems.push(`${key}.listen: a port is at most ${MAX_PORT}`);
  try {
    if (listener.tls) createSecureContext(listener.tls);
  } catch (error) {
    problems.push(`${key}.tls: cert and key must be a matching pair in PEM (${messageOf(error)})`);
  }
  return problems;
}
