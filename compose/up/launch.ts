import type { Runtime } from '../runtime.js';
import type { StateFolder } from './state-folder.js';
import type { Supervisor } from '../supervisor.js';

/** What `cluster.json` holds. A baseline has one entry in `replicas`, with no sidecar. */
export interface Cluster {
  replicas: { id: string; gateway: string; admin?: string; sidecarPid?: number; enginePid?: number }[];
  /** Absent when there are none. */
  standbys?: Cluster['replicas'];
  zookeeper: { address: string; pid?: number }[];
  /** Of a baseline on PostgreSQL: the primary, then its standby. */
  databases?: Cluster['zookeeper'];
}

/** What every part of one run of `lockstep up` shares. */
export interface Launch {
  state: StateFolder;
  runtime: Runtime;
  supervisor: Supervisor;
  /** Aborted when the launcher is to stop. */
  signal: AbortSignal;
  /** Whether a lost log may be replaced by one made from the sidecars' stores. */
  recover?: boolean | undefined;
  say: (line: string) => void;
  /** Writes `cluster.json` again. */
  changed(): void;
}

/** What `lockstep up` runs: a group or a baseline. */
export interface Deployment {
  /** Resolves once every unit answers. */
  start(): Promise<void>;
  describe(): Cluster;
  /** Stops what has to go first. The supervisor stops the rest. */
  windDown(): Promise<void>;
}
