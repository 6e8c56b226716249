import type { Command } from 'commander';
import { changeCommand, currentUser, runChange, type ChangeOptions } from '../admin.js';
import { examples } from '../options.js';
import { changeLocalGroup } from './scale.js';

const PLAIN_CHANGES = [
  ['drain', 'drainMember', 'Stop a replica taking requests and leading. It still votes.'],
  ['remove', 'removeMember', 'Take a replica out of the group, unless the rest would have no majority.'],
  ['rebuild', 'rebuildMember', "Rebuild a replica's engine from the log. No partner or client hears of it."],
  ['lead', 'handOver', 'Hand the leadership over to a replica.'],
] as const;

export function registerReplica(program: Command): void {
  const replica = program
    .command('replica')
    .description('Change the members of a running group.')
    .addHelpText('after', examples('replica drain r2 --state .lockstep'));

  changeCommand(replica, 'add <id>')
    .description('Admit a replica or a standby, which votes once it has caught up; or take a drained one back.')
    .option('--standby', 'admit it as a standby, which stores everything, never votes and needs no engine')
    .addHelpText('after', examples('replica add r2 --state .lockstep', 'replica add r4 --standby --state .lockstep'))
    .action(add);

  for (const [name, route, description] of PLAIN_CHANGES) {
    changeCommand(replica, `${name} <id>`)
      .description(description)
      .addHelpText('after', examples(`replica ${name} r2 --state .lockstep`))
      .action((member: string, options: ChangeOptions) => {
        const { dryRun, json, actor = currentUser() } = options;
        const state = launchedFolderOf(options);
        return name === 'remove' && state !== undefined
          ? changeLocalGroup({ kind: 'remove', replica: member, actor }, { state, json })
          : runChange(options, (client) => client.call(route, { member, dryRun }));
      });
  }

  changeCommand(replica, 'replace <old> <new>')
    .description('Admit a new replica. The old one leaves in the same step in which the new one starts to vote.')
    .addHelpText('after', examples('replica replace r2 r4 --admin https://r1.example:8100 --token-file token'))
    .action((replaces: string, member: string, options: ChangeOptions) =>
      runChange(options, (client) => client.call('addMember', { member, replaces, dryRun: options.dryRun })),
    );
}

/** The launcher of a local group carries out the changes that start or stop processes. */
function launchedFolderOf({ state, admin, dryRun }: ChangeOptions): string | undefined {
  return admin === undefined && !dryRun ? state : undefined;
}

async function add(member: string, options: ChangeOptions & { standby?: boolean }): Promise<void> {
  const { standby, dryRun, json, actor = currentUser() } = options;
  const state = launchedFolderOf(options);
  if (state !== undefined && (standby || (await isLocalStandby(state, member)))) {
    return changeLocalGroup(
      { kind: standby ? 'addStandby' : 'promoteStandby', replica: member, actor },
      { state, json },
    );
  }
  return runChange(options, (client) => client.call(standby ? 'addStandby' : 'addMember', { member, dryRun }));
}

async function isLocalStandby(folder: string, member: string): Promise<boolean> {
  const { StateFolder } = await import('../../compose/up/state-folder.js');
  const plan = new StateFolder(folder).readPlan();
  return plan?.kind === 'group' && plan.replicas.some(({ id, standby }) => id === member && standby);
}
