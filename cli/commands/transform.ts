import type { Command } from 'commander';
import { EXIT_FAILURE } from '../exit.js';
import { examples } from '../options.js';
import { print } from '../output.js';
import { addUnitOptions, unitOptionsOf, type UnitFlags } from '../unit-options.js';

interface Options extends UnitFlags {
  out: string;
  json?: boolean;
}

export function registerTransform(program: Command): void {
  const command = program
    .command('transform')
    .description('Write the unit that the engines would run, and its manifest. Deploying does this by itself.')
    .argument('<unit>', 'a folder that holds deploy.xml; it is only read')
    .requiredOption('--out <dir>', 'a new or empty folder outside the unit, or an earlier output to replace')
    .option('--json', 'print the report and the files written as JSON')
    .addHelpText('after', examples('transform examples/order --out build/order'))
    .action(run);
  addUnitOptions(command);
}

async function run(directory: string, options: Options): Promise<void> {
  const { describeReport, requireFolder } = await import('../unit-report.js');
  const { clearOutput, requireOutputFolder } = await import('../output-folder.js');
  const { transformUnit, writeBundle } = await import('../../transformer/index.js');
  requireFolder(directory);
  const out = requireOutputFolder(options.out, directory);

  const { bundle, ...report } = transformUnit(directory, await unitOptionsOf(options, [directory]));
  if (bundle) {
    clearOutput(out);
    writeBundle(bundle, out);
  } else {
    process.exitCode = EXIT_FAILURE;
  }
  const written = bundle && { out, version: bundle.manifest.version, files: Object.keys(bundle.transformed) };
  const ending = written ? `Wrote ${written.files.length} files and the manifest to ${options.out}.` : 'Wrote nothing.';
  print(options, { ...report, ...written }, () => `${describeReport(directory, report)}\n${ending}`);
}
