import { Option, type Command } from 'commander';
import { describeFault } from '../../coordinator/fold/endings.js';
import type { InstanceFilter } from '../../coordinator/search/filter.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import type { Instances, InstanceView } from '../../proxy/admin/views.js';
import { adminCommand, withAdmin, type AdminOptions } from '../admin.js';
import { countInstances, filterOf, withFilter, type FilterOptions } from '../instance-filter.js';
import { examples, wholeNumber } from '../options.js';
import { print, shortVersion, table, time } from '../output.js';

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

export function instanceTable(instances: InstanceView[]): string {
  const rows = instances.map((instance) => [
    instance.number,
    instance.state,
    instance.process,
    shortVersion(instance.version),
    time(instance.startedAt),
    instance.request,
    instance.fault ? `ended with ${describeFault(instance.fault)}` : instance.waitsFor.join(', ') || undefined,
  ]);
  return table(['INSTANCE', 'STATE', 'PROCESS', 'VERSION', 'STARTED', 'REQUEST', 'WAITS FOR'], rows);
}

function describe({ instances, next }: Instances): string {
  const listing = instances.length > 0 ? instanceTable(instances) : 'No instance fits.';
  return next === undefined ? listing : `${listing}\nFor more, add --before ${next}.`;
}
