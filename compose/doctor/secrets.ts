import { existsSync, readdirSync, statSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { isKeyError } from '../../coordinator/sealing/keyring.js';
import { Disk } from '../../coordinator/store/disk.js';
import { KeyFile } from '../../coordinator/store/key-file.js';
import type { SidecarConfig } from '../../proxy/config-schema.js';
import { keyringOf } from '../../proxy/config/group-key.js';
import { listensOnLoopback } from '../../proxy/config/listeners.js';
import { ok, problem, warning, type Check } from '../../proxy/kinds/check.js';

const SUBJECT = 'groupKey';
const READABLE_BY_ALL = 0o004;

/** Whether payloads are encrypted where they leave this machine or rest on it. */
export function checkEncryption(config: SidecarConfig): Check[] {
  const misfit = checkStoreOpens(config);
  if (misfit) return [misfit];
  const keys = keyringOf(config);
  if (!keys) return checkWithoutKey(config);
  return [ok(SUBJECT, `the keys ${keys.listed().join(', ')}`), ...checkKeyFile(config), ...checkRemains(config)];
}

function checkStoreOpens(config: SidecarConfig): Check | undefined {
  try {
    if (KeyFile.exists(config.dataDir)) KeyFile.read(new Disk(config.dataDir), keyringOf(config));
    return undefined;
  } catch (error) {
    const found = isKeyError(error) ? `${error.code}: it does not open the store` : 'the store cannot be opened';
    return problem(SUBJECT, found, messageOf(error));
  }
}

function checkWithoutKey({ zookeeper, gateway, admin, peer }: SidecarConfig): Check[] {
  const places = [gateway, admin, peer, ...zookeeper.servers.map((listen) => ({ listen }))];
  if (places.every(listensOnLoopback)) return [];
  const found = "not set: payloads are in clear in ZooKeeper, on the way there, in the sidecars' stores and in backups";
  return [warning(SUBJECT, found, 'Make a group key with "lockstep keys new", and name its file in groupKeyFile.')];
}

function checkKeyFile({ groupKeyFile, dataDir }: SidecarConfig): Check[] {
  if (groupKeyFile === undefined) return [];
  const fromData = relative(dataDir, groupKeyFile);
  if (!fromData.startsWith('..') && !isAbsolute(fromData))
    return [warning(SUBJECT, `${groupKeyFile} lies in dataDir, so each copy of that holds its key`, 'Move it out.')];
  if (statSync(groupKeyFile).mode & READABLE_BY_ALL)
    return [warning(SUBJECT, `every user may read ${groupKeyFile}`, "Let only the sidecar's user read it.")];
  return [];
}

/** What a group key leaves in clear. */
function checkRemains({ dataDir, peer }: SidecarConfig): Check[] {
  const names = existsSync(dataDir) ? readdirSync(dataDir) : [];
  const inClear = names.filter((name) => name.startsWith('set-aside-') && !KeyFile.exists(`${dataDir}/${name}`));
  const checks = inClear.map((name) => warning('dataDir', `${name} holds an old store in clear`, 'Delete it.'));
  if (peer.tls || listensOnLoopback(peer)) return checks;
  return [
    ...checks,
    warning('peer.tls', 'not set: payloads pass between sidecars in clear', 'Set it on every member.'),
  ];
}
