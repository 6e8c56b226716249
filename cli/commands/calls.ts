import { Option, type Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import type { ArgumentsOf } from '../../proxy/admin/routes.js';
import type { CallDetail, Calls, CallView } from '../../proxy/admin/views.js';
import { adminCommand, withAdmin, type AdminOptions } from '../admin.js';
import { findCall } from '../call-id.js';
import { examples, wholeNumber } from '../options.js';
import { print, time } from '../output.js';

export function registerCalls(program: Command): void {
  adminCommand(program, 'calls [id]')
    .description('List the partner calls that wait for an operator, with their attempts; or show one with its request.')
    .addOption(
      new Option('--show <which>', '"stuck" is in doubt or held')
        .choices(['stuck', 'doubt', 'held', 'open'])
        .default('stuck'),
    )
    .option('--partner <name>', 'only those to this partner')
    .option('--limit <count>', 'how many, from the oldest', wholeNumber(1, 1000), 100)
    .addHelpText('after', examples('calls --state .lockstep', 'calls 17 --state .lockstep'))
    .action((id: string | undefined, options: AdminOptions & ArgumentsOf<'calls'>) =>
      withAdmin(options, async (client) => {
        if (id !== undefined)
          return print(options, await withPayload(client, await findCall(client, id)), describeDetail);
        const { show, partner, limit } = options;
        print(options, await client.call('calls', { show, partner, limit }), describeAll);
      }),
    );
}

/** A viewer gets the call without its request. */
function withPayload(client: AdminClient, view: CallView): Promise<CallView | CallDetail> {
  return client.call('call', { instance: view.instance, call: view.call }).catch((error: unknown) => {
    if (error instanceof LockstepError && error.code === 'forbidden') return view;
    throw error;
  });
}

function describe(call: CallView): string {
  const attempts = call.attempts.map(
    ({ number, by, address, startedAt, result = 'under way', reason }) =>
      `  attempt ${number} by ${by}, ${time(startedAt)}, to ${address}: ${result}${reason ? ` (${reason})` : ''}`,
  );
  return [
    `${call.id}  ${call.state === 'doubt' ? 'in doubt' : call.state} since ${time(call.since)}, revision ${call.revision}`,
    `  ${call.partner}/${call.operation} (${call.policy}), for request ${call.request}`,
    `  MessageID ${call.messageId}`,
    ...attempts,
  ].join('\n');
}

function describeAll({ calls, total }: Calls): string {
  if (total === 0) return 'No such calls.';
  const more = total > calls.length ? [`These are the oldest ${calls.length} of ${total}.`] : [];
  return [...calls.map(describe), ...more].join('\n\n');
}

function describeDetail(call: CallView | CallDetail): string {
  if (!('payload' in call)) return `${describe(call)}\n\nIts request is a payload, which needs the role operator.`;
  return `${describe(call)}\n\n${call.payload}${call.payloadCut ? '\n(cut here)' : ''}`;
}
