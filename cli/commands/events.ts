import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import { SEVERITIES, type GroupEvent } from '../../coordinator/model.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import { adminCommand, withAdmin, type AdminOptions } from '../admin.js';
import { examples, wholeNumber } from '../options.js';
import { print, printable, time } from '../output.js';

/** Also how long a follower can stay with a replica that has been cut off. */
const WAIT_MS = 5000;
const RECONNECT_MS = 1000;

interface Options extends AdminOptions {
  follow?: boolean;
  ranked?: boolean;
  severity: GroupEvent['severity'];
  limit: number;
}

export function registerEvents(program: Command): void {
  adminCommand(program, 'events')
    .description('Show crashes, takeovers, lost votes, doubts and changes.')
    .option('-f, --follow', 'go on printing events as they happen; with --json, one object a line')
    .addOption(new Option('--severity <least>', 'leave out what is less severe').choices(SEVERITIES).default('info'))
    .addOption(new Option('--ranked', 'the most severe first, instead of the oldest').conflicts('follow'))
    .option('--limit <count>', 'how many of the latest', wholeNumber(1, 1000), 50)
    .addHelpText('after', examples('events --follow --severity warning --state .lockstep'))
    .action((options: Options) => withAdmin(options, (client) => (options.follow ? follow : list)(client, options)));
}

function describe({ at, severity, type, message, actor }: GroupEvent): string {
  const text = `${message}${actor ? ` By ${actor}.` : ''}`.replace(/\s+/g, ' ');
  return `${time(at)}  ${severity.padEnd(8)}  ${type.padEnd(15)}  ${text}`;
}

async function list(client: AdminClient, options: Options): Promise<void> {
  const page = await client.call('events', { severity: options.severity, limit: options.limit });
  const rank = (event: GroupEvent) => SEVERITIES.indexOf(event.severity);
  if (options.ranked) page.events.sort((a, b) => rank(b) - rank(a) || b.number - a.number);
  print(options, page, ({ events }) => events.map(describe).join('\n') || 'No events.');
}

async function follow(client: AdminClient, { severity, limit, json }: Options): Promise<void> {
  let page = await client.call('events', { severity, limit });
  while (process.stdout.writable) {
    for (const event of page.events) console.log(json ? JSON.stringify(event) : printable(describe(event)));
    const after = page.last;
    page = await persistently(() => client.call('events', { severity, after, waitMs: WAIT_MS }));
  }
}

/** An outage is when events matter most, so a follower outlasts it. */
async function persistently<T>(ask: () => Promise<T>): Promise<T> {
  for (let failures = 0; ; failures += 1) {
    try {
      return await ask();
    } catch (error) {
      if (!(error instanceof LockstepError) || !['unreachable', 'unavailable'].includes(error.code)) throw error;
      if (failures === 0) console.error('lockstep: No replica answers. Trying again until one does.');
      await sleep(RECONNECT_MS);
    }
  }
}
