import type { Socket } from 'node:net';
import { basicAuthorization } from '../../common/http/headers.js';
import type { HttpProxy } from '../../coordinator/transport.js';
import { ResponseReader } from './response-reader.js';

/** An HTTP proxy, with the value of its Proxy-Authorization header. */
export interface ProxyHop {
  host: string;
  port: number;
  authorization?: string;
}

/** The proxy through which `hostname` is reached, if any. */
export function proxyFor(hostname: string, proxy: HttpProxy | undefined): HttpProxy | undefined {
  return proxy?.nonProxyHosts?.some((pattern) => fits(bare(hostname), bare(pattern))) ? undefined : proxy;
}

export function hopOf({ host, port, user, password = '' }: HttpProxy): ProxyHop {
  return { host: bare(host), port, authorization: user === undefined ? undefined : basicAuthorization(user, password) };
}

export function authorizationLine({ authorization }: ProxyHop): string {
  return authorization === undefined ? '' : `Proxy-Authorization: ${authorization}\r\n`;
}

/** Has the proxy at the other end of `socket` join it to `authority`. No byte of a request has left until then. */
export function openTunnel(socket: Socket, hop: ProxyHop, authority: string, timeoutMs: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => {
      socket.destroy();
      reject(error);
    };
    const hungUp = () => fail(new Error('it closed the connection'));
    const timer = timeoutMs > 0 ? setTimeout(() => fail(new Error(`no tunnel within ${timeoutMs} ms`)), timeoutMs) : 0;
    const reader = new ResponseReader({
      head({ status }) {
        if (status < 200 || status > 299) return fail(new Error(`it answered CONNECT with HTTP ${status}`));
        clearTimeout(timer);
        socket.off('data', read).off('close', hungUp);
        resolve();
      },
      data() {},
      end() {},
    });
    const read = (bytes: Buffer) => {
      try {
        reader.read(bytes);
      } catch (error) {
        fail(error as Error);
      }
    };
    socket.on('data', read).on('error', fail).on('close', hungUp);
    socket.once('close', () => clearTimeout(timer));
    socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${authorizationLine(hop)}\r\n`);
  });
}

function bare(host: string): string {
  return host.toLowerCase().replace(/^\[|\]$/g, '');
}

/** `*` stands for any characters, as in Java's `http.nonProxyHosts`. */
function fits(hostname: string, pattern: string): boolean {
  const [first = '', ...pieces] = pattern.split('*');
  const last = pieces.pop();
  if (last === undefined) return hostname === first;
  let at = first.length;
  for (const piece of pieces) {
    const found = hostname.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return hostname.startsWith(first) && hostname.slice(at).endsWith(last);
}
