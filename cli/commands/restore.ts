import { randomUUID } from 'node:crypto';
import type { Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import type { BackupHeader } from '../../coordinator/backup/sections.js';
import type { Outlook } from '../../coordinator/incarnation.js';
import type { SidecarConfig } from '../../proxy/config-schema.js';
import { urlOf } from '../../proxy/listen.js';
import { showProgress } from '../backup-report.js';
import { wrongCall } from '../exit.js';
import { examples } from '../options.js';
import { print, time } from '../output.js';
import { stopOnSignals } from '../signals.js';

interface Options {
  config: string;
  members?: string;
  dryRun?: boolean;
  json?: boolean;
}

export function registerRestore(program: Command): void {
  program
    .command('restore <file>')
    .description("Begin a new group from a backup, on one member's machine. For a local group, see up --restore.")
    .requiredOption('--config <file>', "that member's sidecar configuration; its dataDir and its log must be empty")
    .option('--members <ids>', "the new group's voters, with commas between (default: the configuration's founders)")
    .option('--dry-run', 'only say what would happen')
    .option('--json', 'print JSON')
    .addHelpText('after', examples('restore shop.backup --config /etc/lockstep/r1.yaml --members r1,r2,r3'))
    .action(run);
}

async function run(file: string, options: Options): Promise<void> {
  const [{ loadSidecarConfig }, { keyringOf }, { readBackupFile }, restore, fit, log] = await Promise.all([
    import('../../proxy/config/sidecar.js'),
    import('../../proxy/config/group-key.js'),
    import('../../coordinator/backup/read.js'),
    import('../../coordinator/backup/restore.js'),
    import('../../coordinator/backup/fit.js'),
    import('../../coordinator/zookeeper/incarnation.js'),
  ]);
  const config = loadSidecarConfig(options.config, process.env);
  if (!config.engine) throw wrongCall(`${options.config} names no engine. Restore on a replica that is to vote.`);
  const members = await membersOf(config, options);
  const keys = keyringOf(config);
  const backup = await readBackupFile(file, { keys });
  const service = config.engine.kind === 'service' ? config.engine.mode : undefined;
  fit.requireSameKind(backup, service, `Change "engine" in ${options.config}.`);
  requireSamePartners(backup, config);
  restore.requireEmptyDataDir(config.dataDir);
  const place = { ...config.zookeeper, group: config.group, keys };
  if (await log.findLog(place)) throw logExists(config);

  const progress = showProgress(options.dryRun ? 'Reading' : 'Restoring', stopOnSignals());
  const restoring = { file, keys, members, progress, id: randomUUID(), now: Date.now() };
  const outlook = options.dryRun
    ? await restore.previewRestore(restoring)
    : await restore.restoreInto(config.dataDir, restoring, ({ incarnation }) =>
        log.createIncarnationLog(place, incarnation),
      );
  const warnings = [fit.callbackWarning(backup, [urlOf(config.gateway)])].filter((warning) => warning !== undefined);
  const result = { applied: !options.dryRun, group: config.group, member: config.id, ...outlook, warnings };
  print(options, result, () => [describe(config, outlook, result.applied), ...warnings].join('\n'));
}

async function membersOf({ id, founders }: SidecarConfig, options: Options): Promise<string[]> {
  const { name } = await import('../../proxy/config-schema.js');
  const members = options.members?.split(',').map((member) => member.trim()) ?? founders;
  if (members.length === 0)
    throw wrongCall(`Name the new group's voters with --members: ${options.config} has no founders.`);
  const wrong = members.find((member) => !name.safeParse(member).success);
  if (wrong !== undefined) throw wrongCall(`--members takes ids such as r1,r2,r3, and "${wrong}" is none.`);
  if (!members.includes(id)) throw wrongCall(`--members must name ${id}, whose data folder is restored.`);
  return members;
}

/** Rehearsed instances must never go on against real partners. */
function requireSamePartners({ stubRules }: BackupHeader, { stubPartners }: SidecarConfig): void {
  if (!stubRules || stubPartners) return;
  throw new LockstepError(
    'other-kind',
    'The backup is of a group that simulated its partners, and this configuration calls real ones. Give it "stubPartners".',
  );
}

function logExists({ group, zookeeper }: SidecarConfig): LockstepError {
  return new LockstepError(
    'log-exists',
    `ZooKeeper already holds a log of the group ${group} under ${zookeeper.root}. A restore overwrites nothing. ` +
      'Give every member another zookeeper.root or group, or stop all sidecars of that group and remove its node.',
  );
}

function describe({ id, group }: SidecarConfig, outlook: Outlook, isApplied: boolean): string {
  const { keptUpTo, members, openInstances, callsInDoubt } = outlook;
  const others = members.filter((member) => member !== id);
  const joining = `, then ${others.join(', ')} with empty data folders. They copy the state from ${id}`;
  return [
    `${isApplied ? 'Restored' : 'Dry run, nothing changed. It would restore'} the group ${group} as it was at ${time(keptUpTo.at)}.`,
    `Open instances: ${openInstances}. Calls in doubt: ${callsInDoubt.length}. All partners are paused.`,
    `Next, start the sidecar of ${id}${others.length > 0 ? joining : ''}.`,
    'Make sure that the old group has stopped before you run "lockstep partners resume".',
  ].join('\n');
}
