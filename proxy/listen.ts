import { createServer, type RequestListener, type Server, type ServerOptions } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Server as NetServer } from 'node:net';
import { LockstepError } from '../common/errors.js';
import type { ListenerConfig } from './config-schema.js';
import { followTls } from './config/tls.js';

/** How many connections the kernel holds until they are accepted. */
export const BACKLOG = 4096;

export function splitAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(address.slice(colon + 1)) };
}

/** The URL at which others reach a listener. */
export function urlOf(config: ListenerConfig): string {
  return `${config.tls ? 'https' : 'http'}://${config.advertise ?? config.listen}`;
}

export function bind(server: NetServer, address: string, role: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: NodeJS.ErrnoException) => {
      const why = error.code === 'EADDRINUSE' ? 'the port is taken' : error.message;
      reject(new LockstepError('cannot-listen', `The ${role} cannot listen on ${address}: ${why}.`, { cause: error }));
    };
    server.once('error', fail).listen({ ...splitAddress(address), backlog: BACKLOG }, () => {
      server.off('error', fail);
      resolve();
    });
  });
}

/** Serves HTTP, or HTTPS when the listener has a certificate. The caller closes it with `closeServer`. */
export async function serve(
  config: ListenerConfig,
  role: string,
  handler: RequestListener,
  options: ServerOptions = {},
): Promise<Server> {
  const server = config.tls
    ? followTls(
        createSecureServer({ ...options, ...config.tls, requestCert: config.tls.ca !== undefined }, handler),
        config.tls,
      )
    : createServer(options, handler);
  await bind(server, config.listen, role);
  return server;
}

export function closeServer(server: Server): Promise<void> {
  return new Promise((resolve) => {
    server.close(() => resolve());
    server.closeAllConnections();
  });
}
