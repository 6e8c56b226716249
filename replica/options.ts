import type { Release } from '../common/levels.js';
import type { Logger } from '../common/logger.js';
import type { Addresses } from '../coordinator/model.js';
import type { Log, Store } from '../coordinator/ports.js';
import type { Settings } from '../coordinator/settings.js';
import type { Allowance } from './execution/spare.js';
import type { LogLimits } from './log/checkpoints.js';
import type { Clock } from './ports/clock.js';
import type { Engine } from './ports/engine.js';
import type { Network } from './ports/network.js';
import type { Observer } from './ports/observer.js';
import type { Partners } from './ports/partners.js';
import type { ReadKeys } from './ports/read-keys.js';
import type { ReplyAddressing } from './ports/reply-addressing.js';
import type { Sealing } from './ports/sealing.js';

/** The sidecar passes real ports in, and the simulator fakes. The caller owns them, and closes them. */
export interface ReplicaOptions {
  id: string;
  addresses: Addresses;
  release: Release;
  /** These two are used only when the log is empty. */
  founders: string[];
  settings: Settings;

  maxResidentInstances: number;
  /** How many instances the engine can work on at the same time. */
  processors: number;
  /** With it, the engine rests while enough others give the votes. */
  spareAllowance?: Allowance;
  logLimits?: LogLimits;
  /** How often the whole store is read, to find rows that were altered on the disk. */
  readStoreEveryMs?: number;

  clock: Clock;
  log: Log;
  store: Store;
  /** Present when the sidecar has a group key. */
  sealing?: Sealing;
  network: Network;
  engine: Engine;
  partners: Partners;
  replyAddressing: ReplyAddressing;
  readKeys: ReadKeys;
  logger: Logger;
  observer: Observer;
  /** A fresh string that nobody can guess. */
  randomId: () => string;
  /** The replica has halted, and must not be used again. */
  onFatal: (error: unknown) => void;
}
