/** Acts on every open instance that passes a filter: counts them, and then goes through them in paced batches. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import type { AdminClient } from '../proxy/admin/client.js';
import { MAX_BATCH, type ArgumentsOf } from '../proxy/admin/routes.js';
import type { Batch } from '../proxy/admin/views.js';
import { explainMissingRoute, withAdmin, type ChangeOptions } from './admin.js';
import { EXIT_FAILURE, wrongCall } from './exit.js';
import { countInstances, filterOf, withFilter, type FilterOptions } from './instance-filter.js';
import { wholeNumber } from './options.js';
import { print } from './output.js';

const BATCHES_A_SECOND = 2;
const PROGRESS_EVERY_MS = 1000;
const MAX_KEPT_REFUSALS = 1000;
const SHOWN_REFUSALS = 20;

export interface BulkOptions extends ChangeOptions, FilterOptions {
  all?: boolean;
  yes?: boolean;
  rate: number;
  run?: string;
}

type Order = Pick<ArgumentsOf<'actInBulk'>, 'action' | 'timer'>;

interface Totals {
  matched: number;
  changed: number;
  unchanged: number;
  refused: number;
  /** The first of them. */
  refusals: Batch['refused'];
  applied: boolean;
}

export function withBulkOptions(command: Command): Command {
  const option = (flags: string, description: string) => new Option(flags, description).helpGroup('Acting on many:');
  return withFilter(command)
    .addOption(option('--all', 'every open instance, in place of a filter'))
    .addOption(option('--yes', 'do it; without this, they are only counted'))
    .addOption(option('--rate <count>', 'at most so many a second').argParser(wholeNumber(1)).default(100))
    .addOption(option('--run <name>', 'a new name makes it a new run, and not the rest of an earlier one'));
}

export function choosesMany(options: BulkOptions): boolean {
  return options.all === true || Object.values(filterOf(options)).some((value) => value !== undefined);
}

/** `done` says what becomes of an instance, as in "suspended". */
export async function runBulk(options: BulkOptions, order: Order, done: string): Promise<void> {
  const totals = await withAdmin(options, async (client) => {
    const filter = { ...filterOf(options), show: 'open' as const };
    const { count, newest = 0 } = await countInstances(client, filter).catch(explainMissingRoute);
    const passing = `${count} open instance${count === 1 ? ' passes' : 's pass'} the filter`;
    if (count > 0 && !options.yes && !options.dryRun)
      throw wrongCall(`${passing}, and nothing has changed. Add --yes to go ahead, or --dry-run to see which could.`);
    if (!options.json) console.error(`${passing}.`);
    // Instances that start from now on are not part of what was counted.
    return goThrough(client, options, order, { count, before: newest + 1 });
  });
  print(options, totals, () => describe(totals, done, options));
  if (totals.refused > 0 && !options.dryRun) process.exitCode = EXIT_FAILURE;
}

async function goThrough(
  client: AdminClient,
  options: BulkOptions,
  order: Order,
  counted: { count: number; before: number },
): Promise<Totals> {
  const { rate, run, dryRun } = options;
  const totals: Totals = { matched: counted.count, changed: 0, unchanged: 0, refused: 0, refusals: [], applied: false };
  const limit = dryRun ? MAX_BATCH : Math.min(MAX_BATCH, Math.ceil(rate / BATCHES_A_SECOND));
  let shownAt = performance.now();
  for (let before: number | undefined = counted.before; before !== undefined;) {
    const startedAt = performance.now();
    const batch: Batch = await client.call('actInBulk', {
      ...order,
      filter: filterOf(options),
      run,
      before,
      limit,
      dryRun,
    });
    totals.changed += batch.changed.length;
    totals.unchanged += batch.unchanged.length;
    totals.refused += batch.refused.length;
    totals.refusals.push(...batch.refused.slice(0, MAX_KEPT_REFUSALS - totals.refusals.length));
    totals.applied ||= batch.applied;
    before = batch.next;
    if (before === undefined) break;
    if (batch.applied) await sleep(Math.max(0, startedAt + (1000 * batch.changed.length) / rate - performance.now()));
    if (performance.now() - shownAt < PROGRESS_EVERY_MS) continue;
    shownAt = performance.now();
    console.error(
      `${totals.changed + totals.unchanged + totals.refused} of ${counted.count}, ${totals.refused} refused`,
    );
  }
  return totals;
}

function describe({ changed, unchanged, refused, refusals }: Totals, done: string, { dryRun }: BulkOptions): string {
  const counts = `${changed} ${dryRun ? 'would be ' : ''}${done}, ${unchanged} needed no change, ${refused} refused.`;
  const shown = refusals.slice(0, SHOWN_REFUSALS).map(({ instance, reason }) => `  ${instance}: ${reason}`);
  const more = refused > shown.length ? [`  and ${refused - shown.length} more`] : [];
  return [dryRun ? `Dry run, nothing changed: ${counts}` : counts, ...shown, ...more].join('\n');
}
