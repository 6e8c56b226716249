/** `lockstep recover` on the machine of one stopped sidecar. The others are asked through their admin ports. */
import { LockstepError, messageOf } from '../../common/errors.js';
import { bookmarkOf } from '../../coordinator/bookmark.js';
import { latestStateOf, unopenedIncarnationOf } from '../../coordinator/incarnation.js';
import type { Member } from '../../coordinator/model.js';
import { isStandby, votersOf } from '../../coordinator/quorum.js';
import { byAdvance, standingOf, storedBookmarkOf, type Standing } from '../../coordinator/standing.js';
import { setStoreAside } from '../../coordinator/store/set-aside.js';
import { createIncarnationLog, findLog } from '../../coordinator/zookeeper/incarnation.js';
import { AdminClient } from '../../proxy/admin/client.js';
import type { Status } from '../../proxy/admin/views.js';
import type { ClientTlsConfig, SidecarConfig } from '../../proxy/config-schema.js';
import { keyringOf } from '../../proxy/config/group-key.js';
import { describeRecovered, hasStore, recoverStore, withStore, type Recovered } from './recovered.js';

export interface RecoverOptions {
  /** The voters of the new incarnation. By default, those of the old one. */
  members?: string[] | undefined;
  /** Members that the operator knows to be stopped or gone. */
  without?: string[] | undefined;
  assumeLoss?: boolean | undefined;
  dryRun?: boolean | undefined;
  /** For the other members' admin ports. */
  tls?: ClientTlsConfig;
}

export type Report = { lines: string[]; applied: boolean } & Partial<Recovered>;

const NEXT_STEPS = 'Start this sidecar. Then stop each other one, run "lockstep recover --join" there, and start it.';

function refused(reason: string): LockstepError {
  return new LockstepError('refused', `Refused: ${reason}`);
}

/** The store changes first, in one commit, and then the log is made. A second run does what is left. */
export function recoverSidecar(config: SidecarConfig, options: RecoverOptions): Promise<Report> {
  const { id, dataDir } = config;
  const { dryRun = false, assumeLoss } = options;
  const place = { ...config.zookeeper, group: config.group, keys: keyringOf(config) };
  if (!hasStore(dataDir)) throw refused(`${dataDir} holds no store. Run this beside a sidecar that has one.`);
  return withStore(dataDir, place.keys, async (store) => {
    const state = latestStateOf(store);
    if (state.group.nonce === '') throw refused(`the store in ${dataDir} holds no group.`);
    const unopened = unopenedIncarnationOf(state);
    if (unopened) {
      if (!dryRun) await createIncarnationLog(place, unopened);
      return {
        applied: !dryRun,
        lines: [`Incarnation ${unopened.number} was begun in this store already.`, NEXT_STEPS],
      };
    }
    const log = await findLog(place, bookmarkOf(state));
    if (log) throw refusalByLog(log.misfit?.code);
    const source = standingOf(id, store);
    const others = state.group.members.filter((member) => member.id !== id);
    const heard = await Promise.all(others.map((member) => standingAt(member, config, options)));
    const standings = [source, ...heard.filter((each) => each !== undefined)];
    const [best = source] = standings.toSorted(byAdvance);
    if (best !== source)
      throw refused(
        `${best.id} knows more (position ${best.position}, against ${source.position}). Start this sidecar again, stop ${best.id}, and recover there.`,
      );
    const members = options.members ?? votersOf(state.group).map((member) => member.id);
    if (!members.includes(id) && !isStandby(state.group, id))
      throw refused(`the new voters must include ${id}. Name them with --members.`);
    const recovered = recoverStore(store, { source, standings, members, assumeLoss, dryRun });
    if (!dryRun) await createIncarnationLog(place, recovered.incarnation);
    return {
      ...recovered,
      applied: !dryRun,
      lines: [...describeRecovered(recovered), ...(dryRun ? [] : [NEXT_STEPS])],
    };
  });
}

function refusalByLog(misfit: string | undefined): LockstepError {
  const replace = 'To give that log up, stop every sidecar, and set another zookeeper.root for all of them.';
  if (misfit === undefined)
    return refused(
      `ZooKeeper still holds the group's log. Start the sidecars, with empty disks where one is lost. ${replace}`,
    );
  if (misfit === 'log-replaced')
    return refused('the group has been restored or recovered already. To rejoin it, add --join.');
  return refused(`ZooKeeper holds a log that this store does not come from, such as an older copy. ${replace}`);
}

/** Nothing for a member that the operator has vouched for. One that might still work must not get a rival. */
async function standingAt(
  { id, addresses }: Member,
  config: SidecarConfig,
  { without = [], tls }: RecoverOptions,
): Promise<Standing | undefined> {
  const token = config.admin.token ?? process.env.LOCKSTEP_TOKEN;
  const client = new AdminClient({ urls: addresses ? [addresses.admin] : [], token, tls });
  let status: Status;
  try {
    status = await client.call('status', {});
    if (status.self !== id || status.group !== config.group)
      throw new Error(`${status.self} of ${status.group} has its address.`);
  } catch (error) {
    if (without.includes(id)) return undefined;
    throw refused(
      `${id} cannot be asked, so it may still be working. Start it, or make sure that it stays down and name it in --without.\n${messageOf(error)}`,
    );
  } finally {
    await client.close();
  }
  if (status.logProblem?.code === 'log-lost') return { id, ...status.logProblem.standing };
  throw refused(
    `${id} is running and has not lost its log, so two groups could be live. Give it these zookeeper.servers and zookeeper.root, or stop it and name it in --without.`,
  );
}

/** Lets a sidecar into a log that its store does not come from. */
export async function joinIncarnation(config: SidecarConfig, dryRun = false): Promise<Report> {
  const { id, dataDir } = config;
  const keys = keyringOf(config);
  const bookmark = hasStore(dataDir) ? await withStore(dataDir, keys, storedBookmarkOf) : { position: 0 };
  const log = await findLog({ ...config.zookeeper, group: config.group, keys }, bookmark);
  if (!log) throw refused('ZooKeeper holds no log to join. Run "lockstep recover" on the most advanced sidecar first.');
  if (!log.misfit) return { applied: false, lines: [`${id} fits the log already. Start it.`] };
  const folder = dryRun ? dataDir : setStoreAside(dataDir);
  const lines = [
    `The store of ${id} ${log.misfit.what}. Its rows are set aside in ${folder}, and it takes a snapshot when it starts.`,
  ];
  return { applied: !dryRun, lines };
}
