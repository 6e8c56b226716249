import type { Command } from 'commander';
import { LockstepError } from '../../common/errors.js';
import type { Bundle } from '../../common/manifest.js';
import type { AdminClient } from '../../proxy/admin/client.js';
import type { Deployed, Units } from '../../proxy/admin/views.js';
import { adminCommand, changeCommand, describeChange, runChange, withAdmin } from '../admin.js';
import type { AdminOptions, ChangeOptions } from '../admin.js';
import { EXIT_FAILURE } from '../exit.js';
import { examples } from '../options.js';
import { print, printable, shortVersion, table, time } from '../output.js';
import { addUnitOptions, unitOptionsOf, type UnitFlags } from '../unit-options.js';

/** An engine installs all that is staged in one pass, so units sent together share the wait. */
const DEPLOYED_AT_ONCE = 64;

const CHANGES = [
  ['undeploy', 'Let a unit start no more instances. Those that are open finish.'],
  ['rollback', 'Make the version of a unit that was active before the present one active again.'],
] as const;

interface Failed {
  unit: string;
  error: { code: string; message: string };
}

export function registerUnits(program: Command): void {
  addUnitOptions(changeCommand(program, 'deploy <unit...>'))
    .description('Deploy units, or new versions of them, to a running group. Open instances finish on their version.')
    .addHelpText('after', examples('deploy examples/order --state .lockstep'))
    .action(deploy);

  for (const [name, description] of CHANGES) {
    changeCommand(program, name)
      .description(description)
      .argument('<unit>', 'its name, from "lockstep units"')
      .addHelpText('after', examples(`${name} order --state .lockstep`))
      .action((unit: string, options: ChangeOptions) =>
        runChange(options, (client) => client.call(name, { unit, dryRun: options.dryRun })),
      );
  }

  adminCommand(program, 'units')
    .description('List the deployed units and their versions.')
    .addHelpText('after', examples('units --state .lockstep'))
    .action(async (options: AdminOptions) => {
      print(options, await withAdmin(options, (client) => client.call('units', {})), describe);
    });
}

async function deploy(folders: string[], options: ChangeOptions & UnitFlags): Promise<void> {
  const { requireUnits, transformUnits } = await import('../../compose/up/units.js');
  requireUnits(folders);
  const unitOptions = await unitOptionsOf(options, folders);
  const results = await withAdmin(options, async (client) => {
    const say = (line: string) => console.error(printable(line));
    const bundles = await transformUnits(folders, { say, signal: new AbortController().signal, unitOptions });
    const done: (Deployed | Failed)[] = [];
    for (let first = 0; first < bundles.length; first += DEPLOYED_AT_ONCE) {
      const batch = bundles.slice(first, first + DEPLOYED_AT_ONCE);
      done.push(...(await Promise.all(batch.map((bundle) => deployOne(client, bundle, options)))));
    }
    return done;
  });
  const deployed = results.filter((result) => 'summary' in result);
  const failed = results.filter((result) => 'error' in result);
  if (options.json || deployed.length > 0) {
    print(options, { deployed, failed }, () => deployed.map((each) => describeChange(options, each)).join('\n'));
  }
  for (const { unit, error } of failed) console.error(printable(`lockstep: ${unit} is not deployed. ${error.message}`));
  if (failed.length > 0) process.exitCode = EXIT_FAILURE;
}

/** What is wrong with one unit does not stop the others. */
async function deployOne(client: AdminClient, bundle: Bundle, { dryRun }: ChangeOptions): Promise<Deployed | Failed> {
  try {
    return await client.deploy(bundle, dryRun);
  } catch (error) {
    if (!(error instanceof LockstepError) || !['unit-rejected', 'refused', 'too-large'].includes(error.code))
      throw error;
    return { unit: bundle.manifest.unit, error: { code: error.code, message: error.message } };
  }
}

function describe({ units }: Units): string {
  if (units.length === 0) return 'No unit is deployed.';
  const rows = units.map(({ unit, version, state, openInstances, deployedAt, services, rejection }) => [
    ...[unit, shortVersion(version), state, openInstances, time(deployedAt)],
    rejection ?? services.join(', '),
  ]);
  return table(['UNIT', 'VERSION', 'STATE', 'OPEN', 'DEPLOYED', 'SERVICES'], rows);
}
