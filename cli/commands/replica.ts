import type { Command } from 'commander';
import { changeCommand, currentUser, runChange, type ChangeOptions } from '../admin.js';
import { examples } from '../options.js';
import { changeLocalGroup } from './scale.js';

const PLAIN_CHANGES = [
  ['add', 'addMember', 'Admit a replica, which votes once it has caught up; or take a drained one back.'],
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

  for (const [name, route, description] of PLAIN_CHANGES) {
    changeCommand(replica, `${name} <id>`)
      .description(description)
      .addHelpText('after', examples(`replica ${name} r2 --state .lockstep`))
      .action((member: string, options: ChangeOptions) => {
        const { state, admin, dryRun, json, actor = currentUser() } = options;
        // The launcher of a local group also stops the replica's processes.
        return name === 'remove' && state !== undefined && admin === undefined && !dryRun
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
