import { join } from 'node:path';
import { ensureRuntime } from '../../dist/compose/runtime.js';
import { LocalZooKeeper } from '../../dist/compose/zookeeper.js';
import { freePorts } from './ports.js';
import { scratchFolder } from './scratch.js';
import { TestServer } from './server.js';

/**
 * Starts a real ZooKeeper of `count` servers. Each of `servers` is a `TestServer` with an `address`, and keeps its
 * data when it is restarted.
 */
export async function startZooKeeper({ count = 1, host = '127.0.0.1' } = {}) {
  const runtime = await ensureRuntime();
  const first = await freePorts(3 * count);
  const ensemble = Array.from({ length: count }, (_, index) => {
    const clientPort = first + 3 * index;
    return { host, clientPort, quorumPort: clientPort + 1, electionPort: clientPort + 2 };
  });
  const servers = ensemble.map((self) => {
    const folder = scratchFolder('zookeeper');
    const server = new LocalZooKeeper(runtime, { folder, ensemble, self });
    return Object.assign(new TestServer(server, join(folder, 'output.log')), { address: server.address });
  });
  const stop = () => Promise.all(servers.map((server) => server.stop()));
  try {
    await Promise.all(servers.map((server) => server.start()));
  } catch (error) {
    await stop();
    throw error;
  }
  return { servers, addresses: servers.map((server) => server.address), stop };
}
