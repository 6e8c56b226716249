import { connect, createServer, type Server, type Socket } from 'node:net';
import { connect as connectSecurely, createServer as createSecureServer } from 'node:tls';
import type { TlsConfig } from '../config-schema.js';
import { followTls, pemOf } from '../config/tls.js';
import { splitAddress } from '../listen.js';

const TLS_HANDSHAKE_TIMEOUT_MS = 3000;
const MAX_CONNECTIONS = 512;

export function createPeerServer(
  tls: TlsConfig | undefined,
  accept: (socket: Socket) => void,
  refused: (reason: string) => void,
): Server {
  const options = { ...tls, requestCert: tls?.ca !== undefined, handshakeTimeout: TLS_HANDSHAKE_TIMEOUT_MS };
  const server = tls ? followTls(createSecureServer(options, accept), tls) : createServer(accept);
  server.maxConnections = MAX_CONNECTIONS;
  return server.on('tlsClientError', (error: NodeJS.ErrnoException, socket: Socket) => {
    socket.destroy();
    refused(`TLS failed with ${error.code ?? error.message}`);
  });
}

/**
 * The handshake proves who the peer is and is bound to the TLS connection, so a certificate need not name its host,
 * and its issuer is checked only where `ca` is given.
 */
export function dial(address: string, tls: TlsConfig | undefined): Socket {
  const target = splitAddress(address);
  if (!tls) return connect(target);
  return connectSecurely({
    ...target,
    ...pemOf(tls),
    rejectUnauthorized: tls.ca !== undefined,
    checkServerIdentity: () => undefined,
  });
}
