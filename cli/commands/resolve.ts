import { Option, type Command } from 'commander';
import { raisedFault, type RaisedFault } from '../../coordinator/messages.js';
import type { Resolution } from '../../proxy/admin/routes.js';
import { readBytes } from '../../proxy/config/document.js';
import { changeCommand, describeChange, runChange, withAdmin, type ChangeOptions } from '../admin.js';
import { findCall } from '../call-id.js';
import { EXIT_FAILURE, wrongCall } from '../exit.js';
import { examples, wholeNumber } from '../options.js';
import { print } from '../output.js';

interface Options extends ChangeOptions {
  retry?: boolean;
  reply?: string;
  fault?: RaisedFault | true;
  done?: boolean;
  revision?: number;
  allHeld?: boolean;
  partner?: string;
}

export function registerResolve(program: Command): void {
  changeCommand(program, 'resolve')
    .description('Settle a call that is in doubt or held. Ask the partner first whether it took effect.')
    .argument('[id]', 'from "lockstep calls"; the instance number will do when it has one such call')
    .addOption(new Option('--retry', 'it did not take effect: send it again').conflicts(['reply', 'fault', 'done']))
    .addOption(
      new Option('--reply <file>', 'it did: go on with this reply or declared fault').conflicts(['fault', 'done']),
    )
    .addOption(new Option('--done', 'it did, and it is one-way: close it').conflicts('fault'))
    .addOption(
      new Option('--fault [name]', 'raise a fault, by default "aborted", so that the process compensates').choices(
        raisedFault.options,
      ),
    )
    .option('--revision <number>', 'refuse unless the call is still as "lockstep calls" showed it', wholeNumber(0))
    .addOption(new Option('--all-held', 'with --retry: every held call, and none in doubt').conflicts('revision'))
    .option('--partner <name>', 'with --all-held: only the calls to this partner')
    .addHelpText(
      'after',
      examples(
        'resolve 17 --reply receipt.xml --dry-run --state .lockstep',
        'resolve 17 --fault --revision 2 --state .lockstep',
        'resolve --all-held --retry --partner Payment --state .lockstep',
      ),
    )
    .action((id: string | undefined, options: Options) => {
      if (id !== undefined && !options.allHeld) return resolveOne(id, options);
      if (id === undefined && options.allHeld && options.retry) return retryHeld(options);
      throw wrongCall('Give either the id of a call, or --all-held --retry.');
    });
}

async function resolutionOf({ retry, reply, fault, done }: Options): Promise<Resolution> {
  if (retry) return { kind: 'retry' };
  if (done) return { kind: 'reply', xml: '' };
  if (fault) return { kind: 'fault', fault: fault === true ? undefined : fault };
  if (reply === undefined) throw wrongCall('Say how: --retry, --reply FILE, --done or --fault.');
  const { decodeXml } = await import('../../common/xml/decode.js');
  return { kind: 'reply', xml: decodeXml(readBytes(reply)) };
}

async function resolveOne(id: string, options: Options): Promise<void> {
  const resolution = await resolutionOf(options);
  await runChange(options, async (client) => {
    const { instance, call, revision: current } = await findCall(client, id);
    const { revision = current, dryRun } = options;
    return client.call('resolveCall', { instance, call, revision, resolution, dryRun });
  });
}

async function retryHeld(options: Options): Promise<void> {
  const { partner, dryRun } = options;
  const result = await withAdmin(options, (client) => client.call('retryHeld', { partner, dryRun }));
  const refusals = result.refused.map(({ id, reason }) => `${id}: ${reason}`);
  print(options, result, () => [...result.retried, ...refusals, describeChange(options, result)].join('\n'));
  if (refusals.length > 0) process.exitCode = EXIT_FAILURE;
}
