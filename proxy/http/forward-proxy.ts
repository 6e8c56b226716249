import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Socket } from 'node:net';
import type { HttpProxy } from '../../coordinator/transport.js';
import { ResponseReader } from './response-reader.js';

const MAX_PASSWORD_BYTES = 4096;

/** An HTTP proxy, with the value of its Proxy-Authorization header. */
export interface ProxyHop {
  host: string;
  port: number;
  authorization?: string;
}

/** The proxy through which `hostname` is reached, if any. */
export async function hopTo(hostname: string, proxy: HttpProxy | undefined): Promise<ProxyHop | undefined> {
  if (!proxy || proxy.nonProxyHosts?.some((pattern) => fits(bare(hostname), bare(pattern)))) return undefined;
  const { host, port, user, passwordFile } = proxy;
  if (user === undefined) return { host: bare(host), port };
  const password = passwordFile === undefined ? (proxy.password ?? '') : await readPassword(passwordFile);
  return { host: bare(host), port, authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}` };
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

/** Opened without blocking, so that a pipe cannot hold up a thread. */
async function readPassword(path: string): Promise<string> {
  const unusable = (why: string) => new Error(`the proxy's passwordFile ${path} ${why}`);
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((error: NodeJS.ErrnoException) => {
    throw unusable(`cannot be read (${error.code})`);
  });
  try {
    const stats = await file.stat();
    if (!stats.isFile() || stats.size > MAX_PASSWORD_BYTES)
      throw unusable(`is not a file of at most ${MAX_PASSWORD_BYTES} bytes`);
    return (await file.readFile('utf8')).replace(/\r?\n$/, '');
  } finally {
    await file.close();
  }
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
