import type { Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import { FIRST_LEVEL } from '../../common/levels.js';
import type { Status } from '../../proxy/admin/views.js';
import { linesOf } from '../../proxy/config/secret.js';
import { adminCommand, targetOf, withAdmin, type AdminOptions } from '../admin.js';
import { examples } from '../options.js';
import { print, table } from '../output.js';
import { describePartners } from '../partner-report.js';

export function registerStatus(program: Command): void {
  adminCommand(program, 'status')
    .description('Show the replicas of a running group, and whether anything needs an operator.')
    .addHelpText('after', examples('status --state .lockstep', 'status --admin http://127.0.0.1:8100 --json'))
    .action(async (options: AdminOptions) => {
      const status = withAdmin(options, (client) => client.call('status', {}));
      print(options, await status.catch((error: unknown) => explainSilence(error, options)), describe);
    });

  adminCommand(program, 'console')
    .description('Print a link that opens the web console, signed in.')
    .addHelpText('after', examples('console --state .lockstep'))
    .action(async (options: AdminOptions) => {
      const { urls, token } = await targetOf(options);
      const { self, replicas } = await withAdmin(options, (client) => client.call('status', {}));
      const answering = urls.find((url) => url === replicas.find(({ id }) => id === self)?.admin) ?? urls[0];
      // A browser sends no fragment to any server.
      const url = `${answering}/${token ? `#token=${encodeURIComponent(linesOf(token)[0] ?? token)}` : ''}`;
      print(options, { url }, () => url);
    });
}

/** A local group that cannot simply be started again says so. */
async function explainSilence(error: unknown, { state }: AdminOptions): Promise<never> {
  const isSilent = error instanceof LockstepError && ['unreachable', 'not-running'].includes(error.code);
  if (!isSilent || state === undefined) throw error;
  const [{ lossIn }, { StateFolder }] = await Promise.all([
    import('../../compose/up/recovery.js'),
    import('../../compose/up/state-folder.js'),
  ]);
  throw lossIn(new StateFolder(state)) ?? error;
}

/** A sidecar of the first release names no level. */
function describeLevel({ level = FIRST_LEVEL, replicas }: Partial<Status> & Pick<Status, 'replicas'>): string {
  const possible = Math.min(...replicas.map(({ maxLevel = level }) => maxLevel));
  const canRise = replicas.length > 0 && possible > level;
  return `Level: ${level}${canRise ? `, and every member can run level ${possible} (lockstep upgrade)` : ''}`;
}

function describePauses({ pausedPartners = [] }: Partial<Status>): string[] {
  return pausedPartners.length > 0 ? [`Paused partners (lockstep partners resume): ${pausedPartners.join(', ')}`] : [];
}

/** A sidecar of the first release lists none. */
function describeBusyPartners({ partners = [] }: Partial<Status>): string[] {
  const busy = partners.filter((each) => each.troubles.length + each.callsWaiting + each.callsInFlight > 0);
  return busy.length > 0 ? ['', ...describePartners(busy)] : [];
}

function describeKeys({ replicas }: Status): string[] {
  const keys = new Set(replicas.flatMap(({ groupKey }) => groupKey ?? []));
  return keys.size > 0 ? [`The log's group key (lockstep keys): ${[...keys].join(', ')}`] : [];
}

/** Nothing while no member has compared its state, as none of the first release does. */
function describeSoundness({ replicas }: Status): string[] {
  const words = {
    diverged: 'differs from the majority on',
    disputed: 'is disputed, with no majority, on',
    confirmed: 'is confirmed by a majority on',
  };
  const parts = Object.entries(words).flatMap(([verdict, text]) => {
    const ids = replicas.flatMap(({ id, soundness }) => (soundness?.verdict === verdict ? id : []));
    return ids.length > 0 ? `${text} ${ids.join(', ')}` : [];
  });
  return parts.length > 0 ? [`The state ${parts.join('; it ')}`] : [];
}

function describe(status: Status): string {
  const live = status.replicas.filter(({ state }) => state === 'live').length;
  const standbys = status.replicas.filter(({ role }) => role === 'standby').length;
  const rows = status.replicas.map((replica) => [
    replica.id,
    replica.state,
    replica.leader ? 'leader' : replica.role,
    replica.lag,
    replica.lostVotes,
    replica.release,
    replica.gateway,
    Object.entries(replica.labels)
      .map(([name, value]) => `${name}=${value}`)
      .join(',') || undefined,
  ]);
  const counts: [number, string][] = [
    [status.callsInDoubt, 'Calls in doubt (lockstep calls)'],
    [status.callsHeld, 'Calls held (lockstep calls)'],
    [status.callsPaused, 'Calls that wait for a paused partner'],
    [status.restoredInstances, 'Restored instances, whose unsafe calls are held in doubt (lockstep release)'],
    [status.instancesSuspended, 'Instances suspended (lockstep instances --status suspended)'],
    [status.instancesSetAside, 'Instances set aside (lockstep instances --show stuck)'],
    [status.unmatchedRequests, 'Requests that wait for an instance'],
  ];
  return [
    `Group ${status.group}, seen from ${status.self}: ${live} of ${rows.length - standbys} replicas live, and an output needs ${status.voteThreshold}.`,
    ...(status.logProblem ? [`${status.logProblem.code}: ${status.logProblem.message}`] : []),
    '',
    table(['REPLICA', 'STATE', 'ROLE', 'LAG', 'LOST VOTES', 'RELEASE', 'GATEWAY', 'LABELS'], rows),
    '',
    describeLevel(status),
    ...(status.incarnation > 1 ? [`Incarnation: ${status.incarnation}`] : []),
    ...describeKeys(status),
    ...describeSoundness(status),
    `Open instances: ${status.openInstances}`,
    ...describePauses(status),
    ...counts.filter(([count]) => count > 0).map(([count, what]) => `${what}: ${count}`),
    ...describeBusyPartners(status),
  ].join('\n');
}
