import type { IncomingHttpHeaders } from 'node:http';

/**
 * Among the headers of a partner's reply, from unit format 2 on: the reason phrase. No header can have this name. Such
 * a reply holds its whole head as the engine is to see it, with each name in its own case.
 */
export const REASON_PHRASE = ':reason';

/** Headers that describe one connection or one framing of the body, and so never travel on. */
const HOP_BY_HOP = new Set([
  'connection',
  'content-length',
  'expect',
  'host',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** The headers that belong to the message itself, without those in `except`. Names must be in lower case. */
export function endToEnd(headers: IncomingHttpHeaders, ...except: string[]): Record<string, string> {
  const named = String(headers.connection ?? '')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim());
  const kept = Object.entries(headers).filter(
    ([name, value]) => value !== undefined && !HOP_BY_HOP.has(name) && !named.includes(name) && !except.includes(name),
  );
  return Object.fromEntries(kept.map(([name, value]) => [name, Array.isArray(value) ? value.join(', ') : value!]));
}

export function headerOf(headers: IncomingHttpHeaders, name: string): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value[0] : value;
}

export function basicAuthorization(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}
