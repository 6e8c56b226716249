import type { Command } from 'commander';
import type { Partners } from '../../proxy/admin/views.js';
import { adminCommand, changeCommand, explainMissingRoute, runChange, withAdmin } from '../admin.js';
import type { AdminOptions, ChangeOptions } from '../admin.js';
import { wrongCall } from '../exit.js';
import { examples } from '../options.js';
import { print } from '../output.js';
import { describePartners } from '../partner-report.js';

const CHANGES = [
  ['pause', 'pausePartner', 'pauseAllPartners', 'Let calls to a partner wait, with no attempt counted.'],
  [
    'resume',
    'resumePartner',
    'resumeAllPartners',
    'Send the calls that wait for a paused partner, or probe one that is down at once.',
  ],
] as const;

export function registerPartners(program: Command): void {
  const partners = program
    .command('partners')
    .description('List the partners of a running group, or pause and resume the calls to them.')
    .addHelpText('after', examples('partners --state .lockstep', 'partners pause Payment --state .lockstep'));

  adminCommand(partners, 'list', { isDefault: true })
    .description('List the partners, with the state, queue and oldest call of each. This is the default.')
    .addHelpText('after', examples('partners list --state .lockstep'))
    .action(async (options: AdminOptions) => {
      const listed = await withAdmin(options, (client) => client.call('partners', {}).catch(explainMissingRoute));
      print(options, listed, describe);
    });

  for (const [name, routeForOne, routeForAll, description] of CHANGES) {
    changeCommand(partners, `${name} [name]`)
      .description(description)
      .option('--all', 'every partner, those of units deployed later, and the addresses that clients name for replies')
      .addHelpText(
        'after',
        examples(`partners ${name} Payment --state .lockstep`, `partners ${name} --all --state .lockstep`),
      )
      .action((partner: string | undefined, options: ChangeOptions & { all?: boolean }) => {
        const { all = false, dryRun } = options;
        if (all === (partner !== undefined) || partner === '')
          throw wrongCall("Give either a partner's name or --all.");
        return runChange(options, (client) =>
          (partner === undefined
            ? client.call(routeForAll, { dryRun })
            : client.call(routeForOne, { partner, dryRun })
          ).catch(explainMissingRoute),
        );
      });
  }
}

function describe({ partners, newPartnersPaused }: Partners): string {
  const listing = describePartners(partners).join('\n');
  return newPartnersPaused ? `${listing}\n\nThe partners of units that are deployed later start paused.` : listing;
}
