import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { KEY_BYTES } from '../../coordinator/sealing/group-key.js';
import type { Keys } from '../../proxy/admin/key-views.js';
import { adminCommand, explainMissingRoute, withAdmin, type AdminOptions } from '../admin.js';
import { examples } from '../options.js';
import { print, printable, table } from '../output.js';

const POLL_MS = 500;

export function registerKeys(program: Command): void {
  const keys = program
    .command('keys')
    .description('Show which group keys are in use and which may go, or make a new one.')
    .addHelpText('after', examples('keys new > group-key', 'keys --wait --state .lockstep'));

  adminCommand(keys, 'show', { isDefault: true })
    .description('Show the keys by their ids, and how far a change of key has come. This is the default.')
    .option('--wait', 'return only once everything is encrypted with the first key of every member')
    .addHelpText('after', examples('keys show --state .lockstep'))
    .action(show);

  keys
    .command('new')
    .description('Print a new random key. It needs no group.')
    .option('--json', 'print it as JSON')
    .addHelpText('after', examples('keys new > group-key'))
    .action((options: { json?: boolean }) => {
      const key = randomBytes(KEY_BYTES).toString('hex');
      print(options, { key }, () => key);
    });
}

async function show({ wait, ...options }: AdminOptions & { wait?: boolean }): Promise<void> {
  const keys = await withAdmin(options, async (client) => {
    // A key file that was changed a moment ago has not been read yet.
    if (wait) await sleep((await import('../../proxy/config/secret.js')).REREAD_MS + POLL_MS);
    for (let said = ''; ; await sleep(POLL_MS)) {
      const now = await client.call('keys', {}).catch(explainMissingRoute);
      const reasons = now.pending.join('. ');
      if (!wait || reasons === '') return now;
      if (reasons !== said) console.error(printable(`Waiting: ${(said = reasons)}.`));
    }
  });
  print(options, keys, describe);
}

function describe({ key, keys, pending }: Keys): string {
  if (keys.length === 0) return 'No member has a group key, so nothing is encrypted.';
  const useOf = ({ id, mayGo, neededBy, firstOn }: Keys['keys'][number]) => {
    if (id === key) return 'in use';
    if (firstOn.length > 0) return 'next';
    return mayGo ? 'may go' : neededBy.length > 0 ? 'still needed' : 'may be needed';
  };
  const rows = keys.map((each) => [each.id, useOf(each), each.listedBy.join(',') || undefined]);
  return [
    key ? `The log is encrypted with the group key ${key}.` : 'The log is not encrypted yet.',
    '',
    table(['KEY', 'STATE', 'IN THE FILE OF'], rows),
    ...(pending.length > 0 ? ['', ...pending.map((reason) => `${reason}.`)] : []),
    ...(keys.some(({ mayGo }) => mayGo)
      ? ['', 'Keep a copy of an old key for as long as the backups made with it.']
      : []),
  ].join('\n');
}
