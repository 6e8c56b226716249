/** The properties of `.endpoint` files that Lockstep honours. ODE's `Properties` class says what each means. */

/** How a port is used: the process provides it, or calls it over one of the two bindings. */
export type Role = 'provided' | 'soap' | 'http';

export interface KnownSetting {
  /** Where ODE reads it. */
  roles: readonly Role[];
  /** It shapes the message that the engine writes. The sidecar applies all others. */
  forEngine?: boolean;
  /** What its value must be. With another value ODE uses its default if `hasDefault`, and otherwise fails each call. */
  form?: { words: string; fits: (value: string) => boolean; hasDefault?: boolean };
}

export const HEADER_PREFIX = 'http.default-headers.';
export const PROXY_PREFIX = 'http.proxy.';
export const SECURITY_POLICY = 'security.policy.file';

const SOAP: Role[] = ['soap'];
const HTTP: Role[] = ['http'];
const CALLS: Role[] = ['soap', 'http'];

const NUMBER = { words: 'a whole number', fits: (value: string) => /^[+-]?\d+$/.test(value), hasDefault: true };
const DURATION = {
  words: 'a whole number above 0',
  fits: (value: string) => /^\+?0*[1-9]\d*$/.test(value),
  hasDefault: true,
};
const VERSION = {
  words: 'HTTP/1.0 or HTTP/1.1',
  fits: (value: string) => /^HTTP\/1\.[01]$/.test(value),
  hasDefault: true,
};
const HOST = {
  words: 'a host name or an IP address',
  fits: (value: string) => /^(?:[\w.-]*|\[?[\da-f.]*:[\da-f.]*:[\da-f:.]*\]?)$/i.test(value),
};
const PORT = {
  words: 'a port from 1 to 65535',
  fits: (value: string) => /^\+?\d+$/.test(value) && Number(value) >= 1 && Number(value) <= 65535,
};
const ONE_LINE = { words: 'one line of text', fits: (value: string) => !/[^\t -~\u0080-\uffff]/.test(value) };

const KNOWN = new Map<string, KnownSetting>([
  ['address', { roles: CALLS }],
  ['mex.timeout', { roles: ['provided', ...CALLS], form: DURATION }],
  ['p2p.mex.timeout', { roles: CALLS, form: DURATION }],
  ['http.connection.timeout', { roles: CALLS, form: NUMBER }],
  ['http.socket.timeout', { roles: CALLS, form: NUMBER }],
  ['http.protocol.version', { roles: CALLS, form: VERSION }],
  // ODE follows no redirect, whatever this says.
  ['http.protocol.max-redirects', { roles: [] }],
  ['http.request.chunk', { roles: CALLS }],
  ['http.request.gzip', { roles: SOAP }],
  ['http.accept.gzip', { roles: SOAP }],
  ['http.proxy.host', { roles: CALLS, form: HOST }],
  ['http.proxy.port', { roles: CALLS, form: PORT }],
  ['http.proxy.user', { roles: CALLS }],
  ['http.proxy.password', { roles: CALLS }],
  ['http.protocol.content-charset', { roles: CALLS, forEngine: true }],
  ['http.protocol.encoding', { roles: CALLS, forEngine: true }],
  ['http.protocol.element-charset', { roles: HTTP, forEngine: true }],
  ['http.useragent', { roles: HTTP, forEngine: true, form: ONE_LINE }],
  ['ws-addressing.headers', { roles: ['provided', 'soap'], forEngine: true }],
  // ODE still takes its own early misspelling.
  ['ws-adddressing.headers', { roles: ['provided', 'soap'], forEngine: true }],
  // ODE hands every property to Axis2, which knows these by name.
  ['userAgent', { roles: SOAP, forEngine: true, form: ONE_LINE }],
  ['disableSoapAction', { roles: SOAP, forEngine: true }],
  ['disableAddressingForOutMessages', { roles: ['provided', 'soap'], forEngine: true }],
  ['CHARACTER_SET_ENCODING', { roles: SOAP, forEngine: true }],
  // It changes no message, and every engine runs with it off.
  ['ServiceClient.autoOperationCleanup', { roles: ['provided', ...CALLS] }],
  // These two are refused where ODE would apply them.
  [SECURITY_POLICY, { roles: ['provided', 'soap'] }],
  ['TransportURL', { roles: SOAP }],
]);

const HEADER: KnownSetting = { roles: ['provided', ...CALLS], forEngine: true, form: ONE_LINE };

export function knownSetting(name: string): KnownSetting | undefined {
  return name.startsWith(HEADER_PREFIX) ? HEADER : KNOWN.get(name);
}
