import type { Command } from 'commander';
import { plainKeyName } from '../../common/manifest.js';
import type { ArgumentsOf } from '../../proxy/admin/routes.js';
import type { MessageDetail, Messages, MessageView } from '../../proxy/admin/views.js';
import { adminCommand, changeCommand, runChange, withAdmin, type AdminOptions, type ChangeOptions } from '../admin.js';
import { examples, wholeNumber } from '../options.js';
import { print, table, time, withCut } from '../output.js';

export function registerMessages(program: Command): void {
  const messages = program.command('messages').description('The requests that no instance has taken.');

  adminCommand(messages, 'list', { isDefault: true })
    .description('List them, oldest first.')
    .option('--correlation <value>', 'only those with this value in a correlation set')
    .option('--service <name>', 'only those for this service')
    .option('--operation <name>', 'only those for this operation')
    .option('--limit <count>', 'how many on a page', wholeNumber(1, 1000), 50)
    .option('--after <place>', 'the next page', wholeNumber(1))
    .addHelpText('after', examples('messages list --correlation order-1042 --state .lockstep'))
    .action(async (options: AdminOptions & ArgumentsOf<'messages'>) => {
      const { correlation, service, operation, limit, after } = options;
      const query = { correlation, service, operation, limit, after };
      print(options, await withAdmin(options, (client) => client.call('messages', query)), describeAll);
    });

  adminCommand(messages, 'show <id>')
    .description('Show one with its payload.')
    .addHelpText('after', examples('messages show payment-77 --state .lockstep'))
    .action(async (id: string, options: AdminOptions) => {
      print(options, await withAdmin(options, (client) => client.call('message', { id })), describeOne);
    });

  changeCommand(messages, 'drop <id>')
    .description('Drop one, so that no instance gets it. A caller that waits is told "no-instance".')
    .addHelpText('after', examples('messages drop payment-77 --state .lockstep'))
    .action((id: string, options: ChangeOptions) =>
      runChange(options, (client) => client.call('dropMessage', { id, dryRun: options.dryRun })),
    );
}

export function messageTable(messages: MessageView[]): string {
  const rows = messages.map(({ id, service, operation, keys, at, expiresAt, expectedBy }) => {
    const pairs = Object.entries(keys).map(([name, values]) => `${plainKeyName(name)}=${values.join(',')}`);
    const expiry = expiresAt === undefined ? 'kept' : time(expiresAt);
    return [id, `${service}/${operation}`, [...new Set(pairs)].join('; ') || undefined, time(at), expiry, expectedBy];
  });
  return table(['MESSAGE', 'FOR', 'CORRELATION', 'CAME', 'EXPIRES', 'EXPECTED BY'], rows);
}

function describeAll({ messages, total, next }: Messages): string {
  if (messages.length === 0) return 'No such message waits for an instance.';
  return messageTable(messages) + (next === undefined ? '' : `\nThere are ${total}. For more, add --after ${next}.`);
}

function describeOne(message: MessageDetail): string {
  return `${messageTable([message])}\n\n${withCut(message)}`;
}
