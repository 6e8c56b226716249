import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { splitAddress } from '../../dist/proxy/listen.js';

/**
 * A TCP relay on loopback that a test can break. `alter` may replace each chunk that the target sends back, and
 * `isSilent` swallows both directions while the connections stay open.
 */
export async function startRelay(target) {
  const sockets = new Set();
  const relay = {
    target,
    isSilent: false,
    connections: 0,
    chunksSent: 0,
    alter: (chunk) => chunk,
    cut: () => sockets.forEach((socket) => socket.destroy()),
    close() {
      server.close();
      relay.cut();
    },
  };
  const pipe = (from, to, pass) => {
    sockets.add(from);
    from.setNoDelay(true).on('error', () => {});
    from.on('data', (chunk) => relay.isSilent || to.write(pass(chunk)));
    from.on('close', () => {
      sockets.delete(from);
      if (!relay.isSilent) to.destroy();
    });
  };
  const server = createServer((client) => {
    relay.connections += 1;
    const upstream = connect(splitAddress(relay.target));
    pipe(client, upstream, (chunk) => {
      relay.chunksSent += 1;
      return chunk;
    });
    pipe(upstream, client, (chunk) => relay.alter(chunk));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(relay, { address: `127.0.0.1:${server.address().port}` });
}
