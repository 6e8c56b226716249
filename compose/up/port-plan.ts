import { LockstepError } from '../../common/errors.js';
import { isFree, LOOPBACK } from '../ports.js';
import { waitFor } from '../wait.js';
import type { ZooKeeperAddress } from '../zookeeper.js';
import { PORTS_PER_GROUP } from './limits.js';

const PORTS_PER_ROLE = 20;

/** The children of a launcher that was just killed need a moment to go. */
const RELEASE_TIMEOUT_MS = 2000;

export type ReplicaPorts = Record<'gateway' | 'admin' | 'peer' | 'outputProxy' | 'engine', number>;

/** Where each part of a local group listens, from the port of its first gateway. */
export class PortPlan {
  readonly control: number;

  constructor(readonly first: number) {
    this.control = first + 130;
  }

  replica(slot: number): ReplicaPorts {
    const port = (block: number) => this.first + block * PORTS_PER_ROLE + slot;
    return { gateway: port(0), admin: port(1), peer: port(2), outputProxy: port(3), engine: port(4) };
  }

  get databases(): [number, number] {
    return [this.first + 100, this.first + 101];
  }

  ensemble(servers: number): ZooKeeperAddress[] {
    return Array.from({ length: servers }, (_, index) => ({
      host: LOOPBACK,
      clientPort: this.first + 100 + index,
      quorumPort: this.first + 110 + index,
      electionPort: this.first + 120 + index,
    }));
  }
}

export async function requireFree(owner: string, ports: number[]): Promise<void> {
  for (const port of ports) {
    const remedy = `Stop what listens there, or move the group with --port: it uses up to ${PORTS_PER_GROUP} ports from that one.`;
    await waitFor(() => isFree(port), {
      timeoutMs: RELEASE_TIMEOUT_MS,
      failure: () =>
        new LockstepError('port-taken', `Port ${port}, which ${owner} needs, is already in use. ${remedy}`),
    });
  }
}
