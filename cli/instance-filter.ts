/** The options by which commands choose instances. */
import { InvalidArgumentError, Option, type Command } from 'commander';
import { INSTANCE_STATES, type InstanceFilter } from '../coordinator/search/filter.js';
import type { AdminClient } from '../proxy/admin/client.js';

const UNITS_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** `--state` names a group's folder and `--version` is the program's own, so those two have other names here. */
export interface FilterOptions {
  unit?: string;
  unitVersion?: string;
  process?: string;
  status?: string;
  fault?: string;
  olderThan?: number;
  youngerThan?: number;
  idleFor?: number;
  activity?: string;
  partner?: string;
  request?: string;
  correlation?: string;
}

export function withFilter(command: Command): Command {
  const option = (flags: string, description: string, parse: (text: string) => unknown = notEmpty) =>
    command.addOption(new Option(flags, description).argParser(parse).helpGroup('Choosing instances:'));
  option('--unit <name>', 'of this unit');
  option('--unit-version <version>', 'of this version; its first characters are enough');
  option('--process <name>', 'of this process');
  option('--status <states>', `in one of these, with commas between: ${INSTANCE_STATES.join(', ')}`, states);
  option('--fault <name>', 'ended by this fault');
  option('--older-than <time>', 'started at least this long ago, such as 90s, 30m, 12h or 7d', duration);
  option('--younger-than <time>', 'started less than this long ago', duration);
  option('--idle-for <time>', 'open, and without a request, answer or timer for this long', duration);
  option('--activity <name>', 'waiting at this activity, or ended by its fault');
  option('--partner <name>', 'with an unfinished call to this partner, or ended by the fault of one');
  option('--request <id>', 'the one that took this request');
  option('--correlation <value>', 'with this value in a correlation set');
  return command;
}

export function filterOf(options: FilterOptions): InstanceFilter {
  const { unit, unitVersion, process, status, fault, activity, partner, request, correlation } = options;
  return {
    ...{ unit, version: unitVersion, process, state: status, fault, activity, partner, request, correlation },
    ...{ olderThanMs: options.olderThan, youngerThanMs: options.youngerThan, idleForMs: options.idleFor },
  };
}

export async function countInstances(
  client: AdminClient,
  filter: InstanceFilter & { before?: number },
): Promise<{ count: number; newest?: number }> {
  const total = await client.call('countInstances', filter);
  for (let before = total.next; before !== undefined;) {
    const { count, newest, next } = await client.call('countInstances', { ...filter, before });
    total.count += count;
    total.newest ??= newest;
    before = next;
  }
  return { count: total.count, newest: total.newest };
}

/** An unset shell variable must not widen a filter. */
function notEmpty(text: string): string {
  if (text === '') throw new InvalidArgumentError('It must not be empty.');
  return text;
}

function states(text: string): string {
  const known: readonly string[] = INSTANCE_STATES;
  if (text.split(',').every((each) => known.includes(each))) return text;
  throw new InvalidArgumentError(`It must be some of ${known.join(', ')}, with commas between.`);
}

function duration(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,12}(?:\.\d+)?)([a-z]+)$/.exec(text) ?? [];
  if (!Object.hasOwn(UNITS_MS, unit))
    throw new InvalidArgumentError('It must be a number with ms, s, m, h, d or w, such as 90s or 7d.');
  return Math.round(Number(amount) * (UNITS_MS[unit] ?? NaN));
}
