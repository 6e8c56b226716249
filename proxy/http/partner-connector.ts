import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { promisify } from 'node:util';
import { buildConnector } from 'undici';
import { messageOf } from '../../common/errors.js';
import { authorizationLine, openTunnel, type ProxyHop } from './forward-proxy.js';
import { LenientSocket } from './lenient-socket.js';
import { explainLateVerdict, Verdicts } from './tls-verdict.js';

/** Whom to trust, and which certificate to present. `id` is the same for equal ones. */
export interface TlsTerms {
  id: string;
  context: SecureContext;
}

/** What the calls that share a connection must have in common. A timeout of 0 sets no limit. */
export interface ConnectionTerms {
  hop?: ProxyHop;
  tls?: TlsTerms;
  connectTimeoutMs: number;
  silenceTimeoutMs: number;
  http10: boolean;
}

/** The headers that undici writes by itself, as ODE spells them. */
const OWN_HEADERS = new Map([
  ['host', 'Host'],
  ['content-length', 'Content-Length'],
  ['transfer-encoding', 'Transfer-Encoding'],
]);

/** Connects to a partner, directly or through a proxy. Whatever fails here fails before a request is written. */
export function partnerConnector(terms: ConnectionTerms): buildConnector.connector {
  const { hop, tls, connectTimeoutMs, silenceTimeoutMs, http10 } = terms;
  const connector = buildConnector({ secureContext: tls?.context, timeout: connectTimeoutMs, allowH2: false });
  const connect = promisify(connector) as (options: buildConnector.Options) => Promise<Socket>;
  const verdicts = new Verdicts();

  async function open(target: buildConnector.Options): Promise<Socket> {
    if (!hop) return connect(target);
    let socket: Socket;
    try {
      socket = await connect({ protocol: 'http:', hostname: hop.host, port: String(hop.port) });
      if (target.protocol === 'http:') return socket;
      const { hostname, port } = new URL(`https://${target.host}`);
      await openTunnel(socket, hop, `${hostname}:${port || 443}`, connectTimeoutMs);
    } catch (error) {
      throw new Error(`the proxy ${hop.host}:${hop.port} failed: ${messageOf(error)}`, { cause: error });
    }
    return connect({ ...target, httpSocket: socket });
  }

  return (target, callback) => {
    const isForwarded = hop !== undefined && target.protocol === 'http:';
    const origin = isForwarded ? `http://${target.host}` : '';
    const version = `HTTP/${http10 ? '1.0' : '1.1'}\r\n${isForwarded ? authorizationLine(hop) : ''}`;
    const rewriteHead = (head: string) =>
      head
        .replace('\r\nconnection: keep-alive\r\n', '\r\n')
        .replace(/(?<=\r\n)[a-z-]+(?=:)/g, (name) => OWN_HEADERS.get(name) ?? name)
        .replace(/ (\S+) HTTP\/1\.1\r\n/, (_line, path: string) => ` ${origin}${path} ${version}`);
    const wrap = async (socket: Socket) => {
      const explainEarlyError = explainLateVerdict(socket);
      await verdicts.accepted(socket, target.host ?? target.hostname);
      return new LenientSocket(socket, { rewriteHead, silenceTimeoutMs, explainEarlyError });
    };
    open(target)
      .then(wrap)
      .then(
        // undici needs no more of a socket than a stream.
        (socket) => callback(null, socket as unknown as Socket),
        (error: Error) => callback(error, null),
      );
  };
}
