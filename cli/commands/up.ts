import { resolve } from 'node:path';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Cluster } from '../../compose/up/launch.js';
import { BASELINES, DEFAULTS, MAX_FIRST_PORT, MAX_REPLICAS, MAX_ZOOKEEPERS } from '../../compose/up/limits.js';
import { showProgress } from '../backup-report.js';
import { wrongCall } from '../exit.js';
import { examples, groupKeyOption, wholeNumber } from '../options.js';
import { printable, table } from '../output.js';
import { stopOnSignals } from '../signals.js';
import { addUnitOptions, unitOptionsOf, type UnitFlags } from '../unit-options.js';
import { addServiceOptions, serviceOf, type ServiceFlags } from './up-service.js';

/** The longest that a timer of Node's can wait. */
const MAX_RESTART_AFTER_MS = 2 ** 31 - 1;

interface Options extends ServiceFlags, UnitFlags {
  state: string;
  port?: number;
  replicas?: number;
  zookeepers?: number;
  restartAfter: number | 'never';
  baseline?: (typeof BASELINES)[number];
  settings?: string;
  restore?: string;
  stubPartners?: boolean;
  stubRules?: string;
  recover?: boolean;
  groupKeyFile?: string;
  json?: boolean;
}

export function registerUp(program: Command): void {
  const baseline = new Option('--baseline <mode>', 'run one plain ODE with the original units instead')
    .choices(BASELINES)
    .conflicts('settings');
  const command = program
    .command('up')
    .description('Run a local group in the foreground, until SIGINT or SIGTERM. An existing state folder resumes.')
    .argument('[unit...]', 'ODE deployment folders to deploy')
    .requiredOption('--state <dir>', 'where the group keeps everything; cluster.json appears there once it is ready')
    .option('--port <port>', `the first gateway (default: ${DEFAULTS.port})`, wholeNumber(1, MAX_FIRST_PORT))
    .option('--replicas <n>', `engines with sidecars (default: ${DEFAULTS.replicas})`, wholeNumber(1, MAX_REPLICAS))
    .option('--zookeepers <n>', `ZooKeeper servers (default: ${DEFAULTS.zookeepers})`, wholeNumber(1, MAX_ZOOKEEPERS))
    .option(
      '--restart-after <ms>',
      'when to restart a child that died, or "never"',
      restartAfter,
      DEFAULTS.restartAfterMs,
    )
    .option('--settings <file>', "a new group's first settings, in YAML or JSON")
    .addOption(
      new Option('--restore <file>', 'begin a new group from a backup, with its partners paused').conflicts([
        'baseline',
        'settings',
      ]),
    )
    .addOption(
      new Option('--recover', "make a new log from the sidecars' stores, if ZooKeeper's data is gone").conflicts([
        'baseline',
        'restore',
      ]),
    )
    .addOption(groupKeyOption('encrypt the log, stores and backups with the keys in this file').conflicts('baseline'))
    .addOption(baseline)
    .addOption(
      new Option('--stub-partners', 'simulate every partner from its WSDL, and call none').conflicts([
        'baseline',
        'service',
      ]),
    )
    .addOption(
      new Option('--stub-rules <file>', 'delays, failures and values for the stubs, in YAML or JSON')
        .implies({ stubPartners: true })
        .conflicts(['baseline', 'service']),
    )
    .option('--json', 'print cluster.json on one line at each change, and progress on standard error')
    .addHelpText(
      'after',
      examples(
        'up examples/order --state /tmp/shop',
        'up --state /tmp/shop',
        'up --state /tmp/restored --restore shop.backup',
        'up examples/order --state /tmp/plain --port 9080 --baseline logging',
        'up --state /tmp/ledger --port 9080 --service stateful -- node dist/examples/ledger.js',
      ),
    )
    .action(run);
  addUnitOptions(command);
  addServiceOptions(command);
}

function restartAfter(text: string): number | 'never' {
  if (text === 'never') return text;
  try {
    return wholeNumber(0, MAX_RESTART_AFTER_MS)(text);
  } catch {
    throw new InvalidArgumentError('It must be a whole number of milliseconds, or "never".');
  }
}

async function run(units: string[], { restartAfter, settings, restore, json, ...options }: Options): Promise<void> {
  if (options.state === '') throw wrongCall('--state needs a folder.');
  const service = serviceOf(units, options);
  const unitOptions = await unitOptionsOf(options, service ? [] : units);
  const signal = stopOnSignals();
  // The group must outlive whoever reads its progress.
  process.stderr.on('error', () => undefined);
  const [{ up }, { readFirstSettings }, { readStubRules }] = await Promise.all([
    import('../../compose/up/up.js'),
    import('../../compose/up/first-settings.js'),
    import('../../compose/up/stubs.js'),
  ]);
  await up({
    ...options,
    units: service ? [] : units,
    unitOptions,
    groupKeyFile: options.groupKeyFile === undefined ? undefined : resolve(options.groupKeyFile),
    service,
    stubs: options.stubRules === undefined ? (options.stubPartners ? {} : undefined) : readStubRules(options.stubRules),
    settings: settings === undefined ? undefined : readFirstSettings(settings),
    restore: restore === undefined ? undefined : { file: restore, progress: showProgress('Restoring', signal) },
    restartAfterMs: restartAfter,
    signal,
    say: (line) => (json ? console.error : console.log)(printable(line)),
    published: json
      ? (cluster) => console.log(JSON.stringify(cluster))
      : announceOnce(options.state, service ? '' : '/ode/processes/NAME'),
  });
}

function announceOnce(state: string, path: string): (cluster: Cluster) => void {
  let announced = false;
  return ({ replicas }) => {
    if (announced) return;
    announced = true;
    const rows = replicas.map((each) => [each.id, each.gateway, each.admin, each.sidecarPid, each.enginePid]);
    console.log(`\n${table(['REPLICA', 'GATEWAY', 'ADMIN', 'SIDECAR PID', 'ENGINE PID'], rows)}\n`);
    console.log(`Ready. A service is at ${replicas[0]?.gateway}${path}, and the logs are in ${state}.`);
    console.log('Ctrl-C stops everything.');
  };
}
