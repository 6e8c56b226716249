import type { Command } from 'commander';
import { examples, wholeNumber } from '../options.js';
import { print } from '../output.js';
import { stopOnSignals } from '../signals.js';

interface Options {
  dir: string;
  port: number;
  json?: boolean;
}

export function registerEngine(program: Command): void {
  const engine = program
    .command('engine')
    .description('The bundled Apache ODE, for trials.')
    .addHelpText('after', examples('engine run --dir /tmp/engine'));
  engine
    .command('run')
    .description('Run it on loopback, set up for a sidecar. It starts again, empty, if it dies or DIR/restart appears.')
    .requiredOption('--dir <dir>', "the engine's folder")
    .option('--port <port>', 'where it listens', wholeNumber(1, 65_535), 8081)
    .option('--json', "print the engine's part of a sidecar's configuration as JSON")
    .addHelpText('after', examples('engine run --dir /srv/lockstep/engine --port 8081'))
    .action(run);
  engine
    .command('fetch')
    .description('Fetch it and ZooKeeper into the cache now, so that no later command needs Maven or a network.')
    .option('--json', 'print the folders as JSON')
    .addHelpText('after', examples('engine fetch'))
    .action(fetchRuntime);
}

async function run(options: Options): Promise<void> {
  const signal = stopOnSignals();
  const { runLoneEngine } = await import('../../compose/lone-engine.js');
  await runLoneEngine({
    folder: options.dir,
    port: options.port,
    signal,
    say: console.error,
    ready: ({ url, processesDir, logFile }) =>
      print(
        options,
        { url, processesDir, logFile },
        () => `The engine is at ${url} and takes units in ${processesDir}.`,
      ),
  });
}

async function fetchRuntime(options: Pick<Options, 'json'>): Promise<void> {
  const { cacheFolder, ensureRuntime } = await import('../../compose/runtime.js');
  const runtime = await ensureRuntime({ say: console.error });
  print(options, runtime, () => `Apache ODE and ZooKeeper are in ${cacheFolder()}.`);
}
