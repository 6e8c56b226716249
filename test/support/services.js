import { packageFile } from '../../dist/common/assets.js';
import { PortPlan } from '../../dist/compose/up/port-plan.js';
import { startCluster } from './cluster.js';

export const LEDGER = packageFile('dist/examples/ledger.js');
export const SNAPSHOT_ROUTES = ['--snapshot-path', '/snapshot', '--restore-path', '/restore'];

/** A group that replicates a Node program. `flags` go to `lockstep up`, and the other options to `startCluster`. */
export function startService(mode, script, { flags = [], ...options } = {}) {
  return startCluster({ ...options, args: ['--service', mode, ...flags, '--', process.execPath, script] });
}

/** Reads JSON from a replica's service itself, past its sidecar. */
export async function askService(cluster, id, path) {
  const { engine } = new PortPlan(cluster.port).replica(Number(id.slice(1)) - 1);
  return (await fetch(`http://127.0.0.1:${engine}${path}`)).json();
}

/** Sends a request with an id to one gateway after another, until one of them has its reply. */
export async function untilAnswered(cluster, send) {
  const deadline = performance.now() + 120_000;
  for (let turn = 0; ; turn++) {
    const { replicas } = cluster;
    const reply = await send(replicas[turn % replicas.length].gateway).catch((error) => ({ status: 503, error }));
    if (reply.status < 503 || performance.now() > deadline) return reply;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}
