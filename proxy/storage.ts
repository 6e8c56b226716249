import type { Logger } from '../common/logger.js';
import { openSealedStore } from '../coordinator/store/seal-in-place.js';
import { openStore } from '../coordinator/store/store.js';
import { openLog } from '../coordinator/zookeeper/log.js';
import type { ReplicaOptions } from '../replica/options.js';
import type { SidecarConfig } from './config-schema.js';
import { keyringOf } from './config/group-key.js';
import type { Closable } from './kinds/kind.js';
import { SidecarSealing } from './sealing.js';

interface Owner {
  /** Takes a part, to close it in the end. */
  own: <Part extends Closable>(part: Part) => Part;
  logger: Logger;
  onFatal: (error: unknown) => void;
}

/** Opens a sidecar's store and log, sealed if it has a group key. */
export async function openStorage(
  config: SidecarConfig,
  { own, logger, onFatal }: Owner,
): Promise<Pick<ReplicaOptions, 'store' | 'log' | 'sealing'>> {
  const place = { ...config.zookeeper, group: config.group };
  const keys = keyringOf(config, logger);
  if (!keys) return { store: own(openStore(config.dataDir)), log: own(openLog(place, logger)) };
  const store = own(await openSealedStore(config.dataDir, keys, logger));
  const log = own(openLog({ ...place, keys, wasSealed: store.keyFile.hasSealedLog }, logger));
  const { sessionTimeoutMs } = place;
  return { store, log, sealing: own(new SidecarSealing({ keys, store, log, sessionTimeoutMs, logger, onFatal })) };
}
