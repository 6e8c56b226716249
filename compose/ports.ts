import { connect, createServer } from 'node:net';

export const LOOPBACK = '127.0.0.1';

/** Whether a server could listen there now. */
export function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(false));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}

/** Unlike `isFree`, it cannot take the port from a server that is about to listen. */
export function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ port, host: LOOPBACK, timeout: 2000 });
    const settle = (listening: boolean) => () => {
      socket.destroy();
      resolve(listening);
    };
    // Only a server whose backlog is full lets a connection on loopback time out.
    socket.once('connect', settle(true)).once('timeout', settle(true)).once('error', settle(false));
  });
}
