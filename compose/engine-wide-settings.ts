/** Gives a plain ODE the engine-wide `.endpoint` files and the values that the transformer would freeze into a unit. */
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LockstepError } from '../common/errors.js';
import { Refusal } from '../transformer/findings.js';
import type { EndpointFile, UnitOptions } from '../transformer/options.js';
import { readEngineFiles } from '../transformer/unit/engine-files.js';

const PREFIX = 'given-';
const OWNER_ONLY = { mode: 0o600 };
/** What a JVM needs to start and to behave like the user's other programs. */
const INHERITED = /^(?:PATH|HOME|TMPDIR|TZ|LANG|LC_\w+|_?JAVA_\w+|JDK_\w+|(?:DY)?LD_LIBRARY_PATH)$/;
const ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't', '\f': 'f' };

export interface EngineWideSettings {
  /** In the order in which ODE reads them. */
  endpointFiles: EndpointFile[];
  systemProperties: Readonly<Record<string, string>>;
  environment: Readonly<Record<string, string>>;
}

/** Reads the files that the options name. Undefined when the options give no file and no value. */
export function engineWideSettingsOf(options: UnitOptions = {}): EngineWideSettings | undefined {
  const { systemProperties = {}, environment = {} } = options;
  try {
    const settings = { endpointFiles: readEngineFiles(options), systemProperties, environment };
    return Object.values(settings).some((each: object) => Object.keys(each).length > 0) ? settings : undefined;
  } catch (error) {
    if (!(error instanceof Refusal) || !('file' in error.problem.at)) throw error;
    throw new LockstepError('bad-settings', `${error.problem.at.file} ${error.message}. ${error.problem.remedy}`);
  }
}

/** Replaces what an earlier start put into ODE's `conf` folder, and gives the options for the JVM. */
export function installSettings(conf: string, settings: EngineWideSettings | undefined): string[] {
  for (const name of readdirSync(conf)) if (name.startsWith(PREFIX)) rmSync(join(conf, name));
  if (!settings) return [];
  for (const [position, { bytes }] of settings.endpointFiles.entries()) {
    writeFileSync(join(conf, `${PREFIX}${String(position).padStart(4, '0')}.endpoint`), bytes, OWNER_ONLY);
  }
  // They go through a file, because every user of the machine can read a command line.
  const file = join(conf, `${PREFIX}properties.args`);
  const lines = Object.entries(settings.systemProperties).map(([name, value]) => `${quote(`-D${name}=${value}`)}\n`);
  writeFileSync(file, lines.join(''), OWNER_ONLY);
  return [`@${file}`];
}

/** The launcher's other variables are left out, so that a placeholder with no value has none here either. */
export function environmentOf({ environment }: EngineWideSettings): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => INHERITED.test(name));
  return { ...Object.fromEntries(inherited), ...environment };
}

/** For an argument file of the `java` command. */
function quote(text: string): string {
  return `"${text.replace(/["\\\n\r\t\f]/g, (character) => `\\${ESCAPES[character] ?? character}`)}"`;
}
