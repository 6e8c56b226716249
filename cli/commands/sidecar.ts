import type { Command } from 'commander';
import type { StubRules } from '../../proxy/config/stub-rules.js';
import type { PartnerStandIn } from '../../proxy/sidecar.js';
import { examples } from '../options.js';
import { print } from '../output.js';
import { tuneForSidecar } from '../v8-flags.js';

interface Options {
  config: string;
  check?: boolean;
  json?: boolean;
}

export function registerSidecar(program: Command): void {
  program
    .command('sidecar')
    .description("Run one replica's sidecar beside its engine, until SIGTERM or SIGINT.")
    .requiredOption('--config <file>', 'the configuration, in YAML or JSON')
    .option('--check', 'only check the configuration')
    .option('--json', 'print the result of --check as JSON; the log is always JSON')
    .addHelpText('after', examples('sidecar --config /etc/lockstep/r1.yaml'))
    .action(run);
}

async function run(options: Options): Promise<void> {
  tuneForSidecar();
  const { loadSidecarConfig } = await import('../../proxy/config/sidecar.js');
  const config = loadSidecarConfig(options.config, process.env);
  if (options.check) {
    const { id, group } = config;
    return print(options, { valid: true, id, group }, () => `${options.config} is valid, for ${id} of ${group}.`);
  }
  const { startSidecar } = await import('../../proxy/sidecar.js');
  const sidecar = await startSidecar(config, config.stubPartners && (await stubsFor(config.stubPartners)));
  // Until here a signal ends the process at once, as does a second one: the group survives that as it does a crash.
  const signalled = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  await Promise.race([sidecar.stopped, signalled.then(() => sidecar.stop())]);
}

async function stubsFor(rules: StubRules): Promise<PartnerStandIn> {
  const { StubPartners } = await import('../../compose/stubs/partners.js');
  return (context) => new StubPartners({ ...context, rules });
}
