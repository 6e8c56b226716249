import type { Command } from 'commander';
import type { Check } from '../../proxy/kinds/check.js';
import { EXIT_FAILURE, wrongCall } from '../exit.js';
import { examples } from '../options.js';
import { print } from '../output.js';

interface Options {
  config?: string;
  engineConf?: string;
  json?: boolean;
}

export function registerDoctor(program: Command): void {
  program
    .command('doctor')
    .description(
      'Find settings of the engine, ZooKeeper and this machine that are known to bite. Exits 1 on a problem.',
    )
    .option('--config <file>', 'a sidecar\'s configuration; without it, what "lockstep up" needs is checked')
    .option('--engine-conf <dir>', "ODE's conf folder, when it is not beside engine.processesDir")
    .option('--json', 'print JSON')
    .addHelpText('after', examples('doctor', 'doctor --config /etc/lockstep/sidecar.yaml'))
    .action(run);
}

async function run(options: Options): Promise<void> {
  const checks = await examine(options);
  print(options, { checks }, () => [...checks.map(describe), '', summary(checks)].join('\n'));
  if (checks.some(({ verdict }) => verdict === 'problem')) process.exitCode = EXIT_FAILURE;
}

async function examine({ config, engineConf }: Options): Promise<Check[]> {
  const { examineMachine, examineReplica } = await import('../../compose/doctor/doctor.js');
  if (config === undefined) {
    if (engineConf !== undefined) throw wrongCall('--engine-conf needs --config.');
    return examineMachine();
  }
  const { loadSidecarConfig } = await import('../../proxy/config/sidecar.js');
  return examineReplica(loadSidecarConfig(config, process.env), engineConf);
}

function describe({ verdict, subject, found, remedy }: Check): string {
  return `${verdict.padEnd(8)} ${subject}: ${found}${remedy === undefined ? '' : `\n${' '.repeat(9)}${remedy}`}`;
}

function summary(checks: Check[]): string {
  const count = (verdict: Check['verdict']) => checks.filter((check) => check.verdict === verdict).length;
  return `Problems: ${count('problem')}. Warnings: ${count('warning')}.`;
}
