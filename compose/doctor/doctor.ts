import type { SidecarConfig } from '../../proxy/config-schema.js';
import type { Check } from '../../proxy/kinds/check.js';
import { kindOf } from '../../proxy/kinds/index.js';
import { checkDataFolder, checkOpenFiles, checkTools } from './machine.js';
import { checkEncryption } from './secrets.js';
import { checkZooKeeper } from './zookeeper.js';

/** Whether this machine can run `lockstep up`. */
export async function examineMachine(): Promise<Check[]> {
  return [...(await checkTools()), ...checkOpenFiles()];
}

/** Whether a sidecar's engine, ZooKeeper and machine are fit for it. It changes nothing. */
export async function examineReplica(config: SidecarConfig, engineConf?: string): Promise<Check[]> {
  const [engine, zookeeper] = await Promise.all([
    kindOf(config.engine).examine({ conf: engineConf, hasGroupKey: config.groupKey !== undefined }),
    checkZooKeeper(config.zookeeper),
  ]);
  return [checkDataFolder(config.dataDir), ...checkOpenFiles(), ...engine, ...zookeeper, ...checkEncryption(config)];
}
