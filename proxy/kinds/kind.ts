import type { Logger } from '../../common/logger.js';
import type { Engine } from '../../replica/ports/engine.js';
import type { History } from '../../replica/ports/history.js';
import type { ReplicaOptions } from '../../replica/options.js';
import type { Replica } from '../../replica/replica.js';
import type { ListenerConfig } from '../config-schema.js';
import type { Check } from './check.js';

export interface Closable {
  close(): Promise<void> | void;
}

/** All that differs between one kind of engine and another, for one sidecar's `engine` configuration. */
export interface EngineKind {
  /** The ports that the configuration opens, by their keys. */
  readonly listeners: Record<string, ListenerConfig>;
  /** How the replica is to load the engine. */
  readonly load: Pick<ReplicaOptions, 'maxResidentInstances' | 'spareAllowance'>;
  /** What runs instances. `history` may be read once the replica has started. */
  createEngine(history: History): Engine;
  /** Opens the gateway that this kind's clients talk to. */
  serve(gateway: ListenerConfig, replica: Replica, logger: Logger): Promise<Closable>;
  /** What `lockstep doctor` says of the engine. `conf` is its configuration folder, where that was given. */
  examine(options: { conf?: string; hasGroupKey: boolean }): Promise<Check[]>;
}
