import { Option, type Command } from 'commander';
import type { ArgumentsOf } from '../../proxy/admin/routes.js';
import type { Instances } from '../../proxy/admin/views.js';
import { adminCommand, changeCommand, runChange, withAdmin, type AdminOptions, type ChangeOptions } from '../admin.js';
import { examples, wholeNumber } from '../options.js';
import { print, shortVersion, table, time } from '../output.js';

const CHANGES = [
  ['cancel', 'cancelInstance', 'Raise the fault "aborted" where an instance waits, so that it compensates.'],
  ['resume', 'resumeInstance', 'Run an instance that was set aside again.'],
  ['discard', 'discardInstance', 'End an instance that was set aside, with no compensation.'],
] as const;

export function registerInstances(program: Command): void {
  adminCommand(program, 'instances')
    .description('List instances, newest first, or find one by request id or correlation value.')
    .addOption(
      new Option('--show <which>', 'by default the open ones, and all in a search').choices([
        'open',
        'closed',
        'all',
        'stuck',
      ]),
    )
    .option('--process <name>', 'only those of this process')
    .option('--request <id>', 'the one that took this request')
    .option('--correlation <value>', 'those with this value in a correlation set')
    .option('--limit <count>', 'how many on a page', wholeNumber(1, 1000), 50)
    .option('--before <number>', 'the page below this instance', wholeNumber(1))
    .addHelpText('after', examples('instances --correlation order-1042 --state .lockstep'))
    .action(async (options: AdminOptions & ArgumentsOf<'instances'>) => {
      const { show, process, request, correlation, limit, before } = options;
      const query = { show, process, request, correlation, limit, before };
      print(options, await withAdmin(options, (client) => client.call('instances', query)), describe);
    });

  for (const [name, route, description] of CHANGES) {
    changeCommand(program, name)
      .description(description)
      .argument('<instance>', 'its number, from "lockstep instances"', wholeNumber(1))
      .addHelpText('after', examples(`${name} 17 --state .lockstep`))
      .action((instance: number, options: ChangeOptions) =>
        runChange(options, (client) => client.call(route, { instance, dryRun: options.dryRun })),
      );
  }
}

function describe({ instances, next }: Instances): string {
  const rows = instances.map((instance) => [
    instance.number,
    instance.state,
    instance.process,
    shortVersion(instance.version),
    time(instance.startedAt),
    instance.request,
    instance.waitsFor.join(', ') || undefined,
  ]);
  const headings = ['INSTANCE', 'STATE', 'PROCESS', 'VERSION', 'STARTED', 'REQUEST', 'WAITS FOR'];
  const listing = rows.length > 0 ? table(headings, rows) : 'No instance fits.';
  return next === undefined ? listing : `${listing}\nFor more, add --before ${next}.`;
}
