import type { Transport } from '../../common/manifest.js';
import type { Endpoint } from '../unit/model.js';

const DEFAULT_PROXY_PORT = 80;
const JAVA_MAX_INT = 2 ** 31 - 1;

/** What a port's `.endpoint` settings say about the way to its partner, read as ODE reads them. */
export function transportOf({ settings, port }: Endpoint): Transport | undefined {
  const isSoap = port.binding.kind === 'soap';
  const isOn = (name: string) => (isSoap ? /^(true|yes|1)$/i : /^true$/i).test(settings.get(name) ?? '') || undefined;
  const host = settings.get('http.proxy.host');
  const transport: Transport = {
    proxy: host
      ? {
          host,
          port: wholeNumber(settings.get('http.proxy.port')) ?? DEFAULT_PROXY_PORT,
          user: settings.get('http.proxy.user'),
          password: settings.get('http.proxy.password'),
        }
      : undefined,
    connectTimeoutMs: wholeNumber(settings.get('http.connection.timeout')),
    silenceTimeoutMs: wholeNumber(settings.get('http.socket.timeout')),
    http10: settings.get('http.protocol.version') === 'HTTP/1.0' || undefined,
    chunked: isOn('http.request.chunk'),
    gzip: isSoap ? isOn('http.request.gzip') : undefined,
    acceptsGzip: isSoap ? isOn('http.accept.gzip') : undefined,
  };
  return Object.values(transport).some((value) => value !== undefined) ? transport : undefined;
}

/** ODE skips a setting that is no 32-bit number. */
function wholeNumber(text = ''): number | undefined {
  return /^\+?\d+$/.test(text) && Number(text) <= JAVA_MAX_INT ? Number(text) : undefined;
}
