import { Option, type Command } from 'commander';
import type { Report } from '../../compose/recovery/sidecar.js';
import { changeCommand, explainMissingRoute, runChange, type ChangeOptions } from '../admin.js';
import { wrongCall } from '../exit.js';
import { examples, wholeNumber } from '../options.js';
import { print } from '../output.js';

interface Options {
  config?: string;
  state?: string;
  members?: string[];
  without?: string[];
  assumeLoss?: boolean;
  join?: boolean;
  dryRun?: boolean;
  ca?: string;
  cert?: string;
  key?: string;
  json?: boolean;
}

const ids = (list: string) => list.split(',').map((id) => id.trim());
const RECOVERY_ONLY = ['members', 'without', 'assumeLoss'];

export function registerRecover(program: Command): void {
  program
    .command('recover')
    .description("Make a new log from a stopped sidecar's store, when ZooKeeper's data or most machines are gone.")
    .option('--config <file>', "that sidecar's configuration")
    .addOption(
      new Option('--state <dir>', 'with --dry-run: a stopped local group').conflicts([
        'config',
        'join',
        ...RECOVERY_ONLY,
      ]),
    )
    .option('--dry-run', 'only say what would be kept, and what would be in doubt')
    .option('--without <ids>', 'members that are gone or stay stopped, with commas between', ids)
    .option('--members <ids>', 'the new voters (default: the old ones)', ids)
    .option('--assume-loss', 'pause partners and hold calls even if the sidecars seem to have lost nothing')
    .addOption(
      new Option('--join', 'set this store aside, so that its sidecar joins the log that is there').conflicts(
        RECOVERY_ONLY,
      ),
    )
    .option('--ca <file>', "the authority of the other members' admin certificates")
    .option('--cert <file>', 'a client certificate for their admin ports')
    .option('--key <file>', 'its key')
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples(
        'recover --config /etc/lockstep/r1.yaml --dry-run',
        'recover --config /etc/lockstep/s1.yaml --without r1,r2,r3 --members s1,s2,s3',
        'recover --config /etc/lockstep/r2.yaml --join',
      ),
    )
    .action(async (options: Options) => {
      const { lines, ...report } = await (options.state === undefined
        ? recover(options)
        : forecast(options.state, options));
      const heading = options.dryRun ? ['Dry run, nothing changed:'] : [];
      print(options, { ...report, summary: lines.join(' ') }, () => [...heading, ...lines].join('\n'));
    });
}

async function recover(options: Options): Promise<Report> {
  if (options.config === undefined) throw wrongCall('Say which sidecar: --config FILE.');
  const [{ loadSidecarConfig }, { name }, { readText }, { joinIncarnation, recoverSidecar }] = await Promise.all([
    import('../../proxy/config/sidecar.js'),
    import('../../proxy/config-schema.js'),
    import('../../proxy/config/document.js'),
    import('../../compose/recovery/sidecar.js'),
  ]);
  const wrong = options.members?.find((id) => !name.safeParse(id).success);
  if (wrong !== undefined) throw wrongCall(`--members takes replica ids, and "${wrong}" is none.`);
  const config = loadSidecarConfig(options.config, process.env);
  if (options.join) return joinIncarnation(config, options.dryRun);
  const [ca, cert, key] = [options.ca, options.cert, options.key].map((file) => file && readText(file));
  return recoverSidecar(config, { ...options, tls: { ca, cert, key } });
}

async function forecast(folder: string, { dryRun }: Options): Promise<Report> {
  if (!dryRun) throw wrongCall('A local group is recovered by "lockstep up --state DIR --recover".');
  const [{ StateFolder }, { forecastRecovery }, { describeRecovered }] = await Promise.all([
    import('../../compose/up/state-folder.js'),
    import('../../compose/up/recovery.js'),
    import('../../compose/recovery/recovered.js'),
  ]);
  const recovered = await forecastRecovery(new StateFolder(folder), console.error);
  return { ...recovered, applied: false, lines: describeRecovered(recovered) };
}

export function registerRelease(program: Command): void {
  changeCommand(program, 'release')
    .description('Send the calls that a restore or recovery holds back. Ask the partners first whether they got them.')
    .argument('[instance]', 'the calls of this instance, later ones too', wholeNumber(1, Number.MAX_SAFE_INTEGER))
    .option('--partner <name>', 'the calls of all restored instances to this partner')
    .option('--all', 'every call of every restored instance')
    .addHelpText(
      'after',
      examples('release --partner Hotel --dry-run --state .lockstep', 'release --all --state .lockstep'),
    )
    .action((instance: number | undefined, options: ChangeOptions & { partner?: string; all?: boolean }) => {
      const { partner, all, dryRun } = options;
      if ([instance, partner, all].filter((each) => each !== undefined).length !== 1)
        throw wrongCall("Give one of an instance's number, --partner NAME and --all.");
      const whose =
        instance === undefined ? (partner === undefined ? { all: true as const } : { partner }) : { instance };
      return runChange(options, (client) => client.call('release', { ...whose, dryRun }).catch(explainMissingRoute));
    });
}
