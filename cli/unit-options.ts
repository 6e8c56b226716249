/** The flags of every command that reads units. */
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { UnitOptions } from '../transformer/options.js';
import { wrongCall } from './exit.js';

export interface UnitFlags {
  endpointFile?: string[];
  systemProperty?: string[];
  env?: string[];
  fetchImports?: boolean;
}

export function addUnitOptions(command: Command): Command {
  return command
    .option('--fetch-imports', 'fetch what a unit imports by URL, and copy it into the version')
    .option('--endpoint-file <path>', "an engine-wide .endpoint file, or ODE's conf folder; repeatable", collect)
    .option('--system-property <name=value>', 'the value of ${system.NAME} in .endpoint files; repeatable', collect)
    .option('--env <name[=value]>', "the value of ${env.NAME}, or with a name alone this shell's; repeatable", collect);
}

/** What the transformer needs for these units. With `--fetch-imports` this opens connections. */
export async function unitOptionsOf(flags: UnitFlags, units: string[]): Promise<UnitOptions> {
  const options = givenOptions(flags);
  if (!flags.fetchImports) return options;
  const { withFetchedImports } = await import('../compose/fetch-imports.js');
  return withFetchedImports(units, options);
}

/** The flags are checked here and not by a parser of commander's, whose errors would repeat a secret value. */
function givenOptions({ endpointFile = [], systemProperty = [], env = [] }: UnitFlags): UnitOptions {
  const missing = endpointFile.find((path) => !existsSync(path));
  if (missing !== undefined) throw wrongCall(`--endpoint-file names ${missing}, which does not exist.`);
  return {
    endpointFiles: endpointFile,
    systemProperties: Object.fromEntries(systemProperty.map((text) => assignment('--system-property', text))),
    environment: Object.fromEntries(
      env.map((text) => (text.includes('=') ? assignment('--env', text) : inherit(text))),
    ),
  };
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function assignment(flag: string, text: string): [string, string] {
  const equals = text.indexOf('=');
  if (equals <= 0) throw wrongCall(`${flag} needs NAME=VALUE.`);
  return [text.slice(0, equals), text.slice(equals + 1)];
}

function inherit(name: string): [string, string] {
  const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  if (value === undefined) throw wrongCall(`--env names ${name}, which is not set. Export it, or give NAME=VALUE.`);
  return [name, value];
}
