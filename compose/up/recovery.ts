/** Brings a local group's stores and its log together, after ZooKeeper has started and before any sidecar does. */
import { existsSync } from 'node:fs';
import { LockstepError, messageOf } from '../../common/errors.js';
import type { Bookmark } from '../../coordinator/bookmark.js';
import type { Incarnation } from '../../coordinator/model.js';
import { isKeyError } from '../../coordinator/sealing/keyring.js';
import { byAdvance, standingOf, storedBookmarkOf, type Standing } from '../../coordinator/standing.js';
import { storedGroupOf } from '../../coordinator/state.js';
import { KeyFile } from '../../coordinator/store/key-file.js';
import { requireSealable } from '../../coordinator/store/seal-in-place.js';
import { setStoreAside } from '../../coordinator/store/set-aside.js';
import { createIncarnationLog, findLog } from '../../coordinator/zookeeper/incarnation.js';
import { sidecarConfigSchema } from '../../proxy/config-schema.js';
import { keyringIn } from '../../proxy/config/group-key.js';
import { describeRecovered, hasStore, recoverStore, withStore, type Recovered } from '../recovery/recovered.js';
import type { GroupPlan, StateFolder } from './state-folder.js';

interface LocalStore extends Standing {
  dataDir: string;
  bookmark: Bookmark;
  /** Its incarnation, while no record of that one's log has been folded. */
  unopened?: Incarnation;
}

interface Options {
  recover?: boolean | undefined;
  say: (line: string) => void;
}

function dataDirOf(state: StateFolder, id: string): string {
  return state.path(id, 'data');
}

function logLost(state: StateFolder): LockstepError {
  const message = `ZooKeeper's data is gone from ${state.root}, and the sidecars' stores are still there. Run "lockstep up --state ${state.root} --recover".`;
  return new LockstepError('log-lost', message);
}

/** The error that names the situation, if a folder shows it without anything being started. */
export function lossIn(state: StateFolder): LockstepError | undefined {
  const plan = state.readPlan();
  if (plan?.kind !== 'group' || !plan.replicas.some(({ id }) => hasStore(dataDirOf(state, id)))) return undefined;
  const servers = Array.from({ length: plan.zookeepers }, (_, index) => state.path(`zookeeper${index + 1}`));
  return servers.some((folder) => existsSync(folder)) ? undefined : logLost(state);
}

/** Throws before anything is started or written, if a sidecar would stop because of the keys that the plan names. */
export async function requireKeysFit(state: StateFolder, plan: GroupPlan): Promise<void> {
  const keys = keyringIn(plan.groupKeyFile);
  for (const dataDir of plan.replicas.map(({ id }) => dataDirOf(state, id)).filter(hasStore)) {
    if (!keys && !KeyFile.exists(dataDir)) continue;
    try {
      await withStore(dataDir, keys, (store) => requireSealable(store, dataDir));
    } catch (error) {
      if (isKeyError(error) || (error instanceof LockstepError && error.code === 'level-too-low')) throw error;
    }
  }
}

/** Those that hold a group, the most advanced first. */
async function readStores(state: StateFolder, plan: GroupPlan, options: Options): Promise<LocalStore[]> {
  const stores: LocalStore[] = [];
  for (const { id } of plan.replicas) {
    const dataDir = dataDirOf(state, id);
    if (!hasStore(dataDir)) continue;
    try {
      await withStore(dataDir, keyringIn(plan.groupKeyFile), (store) => {
        const standing = standingOf(id, store);
        const { incarnation } = storedGroupOf(store) ?? {};
        const unopened = incarnation?.firstPosition === standing.position ? incarnation : undefined;
        if (standing.position > 0) stores.push({ ...standing, dataDir, bookmark: storedBookmarkOf(store), unopened });
      });
    } catch (error) {
      // At a plain start, its own sidecar reports what is wrong with it.
      if (!options.recover) continue;
      if (!(error instanceof LockstepError) || error.code !== 'store-damaged') throw error;
      options.say(messageOf(error));
    }
  }
  return stores.sort(byAdvance);
}

function recoverFrom(source: LocalStore, stores: LocalStore[], plan: GroupPlan, dryRun: boolean): Promise<Recovered> {
  const members = plan.replicas
    .filter(({ id, change, standby }) => !standby && (change !== 'joining' || id === source.id))
    .map(({ id }) => id);
  return withStore(source.dataDir, keyringIn(plan.groupKeyFile), (store) =>
    recoverStore(store, { source, standings: stores, members, dryRun }),
  );
}

/** What `up --recover` would do if the log were gone. */
export async function forecastRecovery(state: StateFolder, say: Options['say']): Promise<Recovered> {
  const plan = state.readPlan();
  const stores = plan?.kind === 'group' ? await readStores(state, plan, { recover: true, say }) : [];
  if (plan?.kind !== 'group' || !stores[0]) throw nothingToRecover(state);
  return recoverFrom(stores[0], stores, plan, true);
}

export function nothingToRecover(state: StateFolder): LockstepError {
  return new LockstepError('bad-state-folder', `${state.root} holds no sidecar's store to recover a group from.`);
}

/** Each step can be done again, so a start that was interrupted is simply repeated. */
export async function prepareLog(
  state: StateFolder,
  plan: GroupPlan,
  servers: string[],
  options: Options,
): Promise<void> {
  const { recover, say } = options;
  const stores = await readStores(state, plan, options);
  const [best] = stores;
  if (!best && recover) throw nothingToRecover(state);
  if (!best) return;
  const { group, zookeeper } = sidecarConfigSchema.shape;
  const place = { ...zookeeper.parse({ servers }), group: group.parse(undefined), keys: keyringIn(plan.groupKeyFile) };
  if (best.unopened) await createIncarnationLog(place, best.unopened);
  else if (!(await findLog(place))) {
    if (!recover) throw logLost(state);
    const recovered = await recoverFrom(best, stores, plan, false);
    for (const line of describeRecovered(recovered)) say(line);
    best.bookmark = { position: recovered.incarnation.firstPosition, incarnation: recovered.incarnation };
    await createIncarnationLog(place, recovered.incarnation);
  } else if (recover) say('ZooKeeper still holds a log, so there is nothing to recover');

  for (const { id, dataDir, bookmark } of stores) {
    const misfit = (await findLog(place, bookmark))?.misfit;
    if (misfit?.code === 'log-replaced' && id !== best.id) {
      say(`The store of ${id} ${misfit.what}. Its rows are set aside in ${setStoreAside(dataDir)}`);
    } else if (misfit) {
      const remedy = `To go on from the sidecars' stores, delete the zookeeperN folders and add --recover. To go on from this log, move ${dataDir} away.`;
      throw new LockstepError(
        misfit.code,
        `The store of ${id} ${misfit.what}: one of them was put back from a copy. ${remedy}`,
      );
    }
  }
}
