import { Option, type Command } from 'commander';
import type { InstanceFilter } from '../../coordinator/search/filter.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import type { Instances } from '../../proxy/admin/views.js';
import { adminCommand, changeCommand, runChange, withAdmin, type AdminOptions, type ChangeOptions } from '../admin.js';
import { countInstances, filterOf, withFilter, type FilterOptions } from '../instance-filter.js';
import { examples, wholeNumber } from '../options.js';
import { print, shortVersion, table, time } from '../output.js';

const CHANGES = [
  ['cancel', 'cancelInstance', 'Raise the fault "aborted" where an instance waits, so that it compensates.'],
  ['resume', 'resumeInstance', 'Run an instance that was set aside again.'],
  ['discard', 'discardInstance', 'End an instance that was set aside, with no compensation.'],
] as const;

interface Options extends AdminOptions, FilterOptions {
  show?: InstanceFilter['show'];
  count?: boolean;
  limit: number;
  before?: number;
}

export function registerInstances(program: Command): void {
  withFilter(adminCommand(program, 'instances'))
    .description('List the instances that pass a filter, newest first.')
    .addOption(
      new Option(
        '--show <which>',
        'by default the open ones, and all with --status, --fault, --request or --correlation',
      ).choices(['open', 'closed', 'all', 'stuck']),
    )
    .option('--count', 'only say how many')
    .option('--limit <count>', 'how many on a page', wholeNumber(1, 1000), 50)
    .option('--before <number>', 'the page below this instance', wholeNumber(1))
    .addHelpText(
      'after',
      examples('instances --correlation order-1042 --state .lockstep', 'instances --unit loans --idle-for 1h'),
    )
    .action(async (options: Options) => {
      const query = { ...filterOf(options), show: options.show, before: options.before };
      if (options.count)
        print(options, await withAdmin(options, (client) => countInstances(client, query)), ({ count }) => `${count}`);
      else print(options, await withAdmin(options, (client) => fullPage(client, query, options.limit)), describe);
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

/** A sidecar cuts a long search short, so one page may take several requests. */
async function fullPage(client: AdminClient, query: InstanceFilter & { before?: number }, limit: number) {
  const page = await client.call('instances', { ...query, limit });
  while (page.next !== undefined && page.instances.length < limit) {
    const more = await client.call('instances', { ...query, before: page.next, limit: limit - page.instances.length });
    page.instances.push(...more.instances);
    page.next = more.next;
  }
  return page;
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
