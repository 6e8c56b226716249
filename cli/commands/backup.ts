import { Option, type Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import { adminCommand, withAdmin, type ChangeOptions } from '../admin.js';
import { describeBackup, reportOf, showProgress } from '../backup-report.js';
import { wrongCall } from '../exit.js';
import { examples, groupKeyOption } from '../options.js';
import { print } from '../output.js';
import { stopOnSignals } from '../signals.js';

export function registerBackup(program: Command): void {
  const backup = program
    .command('backup')
    .description('Write one consistent file from a running group, or check such a file.')
    .addHelpText('after', examples('backup --out shop.backup --state .lockstep', 'backup verify shop.backup'));

  adminCommand(backup, 'create', { isDefault: true })
    .description('Write all that the group has acknowledged into a file. This is the default.')
    .requiredOption('--out <file>', 'the file; one that exists is replaced once the new one is whole')
    .addOption(new Option('--actor <name>', 'who is recorded as taking the backup').env('LOCKSTEP_ACTOR'))
    .addHelpText('after', examples('backup create --out shop.backup --state .lockstep'))
    .action(create);

  backup
    .command('verify <file>')
    .description('Check every byte of a backup, and say what it holds. It needs no group.')
    .option('--json', 'print JSON')
    .addOption(groupKeyOption('the keys that open an encrypted backup').env('LOCKSTEP_GROUP_KEY_FILE'))
    .option('--state <dir>', 'take the keys of this local group')
    .addHelpText('after', examples('backup verify shop.backup'))
    .action(verify);
}

async function verify(file: string, options: { json?: boolean; groupKeyFile?: string; state?: string }): Promise<void> {
  const [{ readBackupFile }, { keyringIn }] = await Promise.all([
    import('../../coordinator/backup/read.js'),
    import('../../proxy/config/group-key.js'),
  ]);
  const keys = keyringIn(options.groupKeyFile ?? (await keyFileOf(options.state)));
  print(options, reportOf(file, await readBackupFile(file, { keys })), describeBackup);
}

/** A script may give every command the same options, so a folder without a group is no error. */
async function keyFileOf(state: string | undefined): Promise<string | undefined> {
  if (state === undefined) return undefined;
  const { StateFolder } = await import('../../compose/up/state-folder.js');
  const plan = new StateFolder(state).readPlan();
  return plan?.kind === 'group' ? plan.groupKeyFile : undefined;
}

async function create({ out, ...options }: ChangeOptions & { out: string }): Promise<void> {
  if (out === '' || out === '-') throw wrongCall('--out needs the name of a file.');
  const { saveBackup, targetOf } = await import('../../coordinator/backup/save.js');
  const target = targetOf(out);
  const signal = stopOnSignals();
  const contents = await withAdmin(options, (client) => {
    signal.addEventListener('abort', () => void client.close());
    return client.backup((bytes) => saveBackup(bytes, target, showProgress('Backing up')));
  }).catch((error: unknown) => {
    throw signal.aborted ? new LockstepError('interrupted', `Interrupted. ${out} was not written.`) : error;
  });
  print(options, reportOf(out, contents), describeBackup);
}
