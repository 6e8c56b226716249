import type { Command } from 'commander';
import { EXIT_FAILURE } from '../exit.js';
import { examples } from '../options.js';
import { print } from '../output.js';
import { addUnitOptions, unitOptionsOf, type UnitFlags } from '../unit-options.js';

interface Options extends UnitFlags {
  strict?: boolean;
  json?: boolean;
}

export function registerCheck(program: Command): void {
  const command = program
    .command('check')
    .description("Say whether units can be replicated: each process's class and why, and whatever is unsafe or broken.")
    .argument('<unit...>', 'folders that hold deploy.xml; they are only read')
    .option('--strict', 'exit with 1 for warnings too')
    .option('--json', 'print the reports as JSON')
    .addHelpText('after', examples('check examples/order', 'check units/* --json'))
    .action(run);
  addUnitOptions(command);
}

async function run(directories: string[], options: Options): Promise<void> {
  const { describeReport, requireFolder } = await import('../unit-report.js');
  const { checkUnit } = await import('../../transformer/index.js');
  directories.forEach(requireFolder);
  const unitOptions = await unitOptionsOf(options, directories);
  const units = directories.map((path) => ({ path, ...checkUnit(path, unitOptions) }));
  const ok = units.every((unit) => (options.strict ? unit.findings.length === 0 : unit.ok));
  const describe = (unit: (typeof units)[number]): string =>
    `${describeReport(unit.path, unit)}\n${unit.path} ${unit.ok ? 'can' : 'cannot'} be replicated.`;
  print(options, { ok, units }, () => units.map(describe).join('\n\n'));
  if (!ok) process.exitCode = EXIT_FAILURE;
}
