import { availableParallelism } from 'node:os';
import { delimiter, join } from 'node:path';
import type { Command } from './child.js';

/** With this few cores, several optimising compilers take more from a group than their code gives back. */
const FEW_CORES = 4;

export function javaProgram(): string {
  const home = process.env.JAVA_HOME;
  return home ? join(home, 'bin', 'java') : 'java';
}

/** `LOCKSTEP_JAVA_OPTIONS` overrides them. */
function javaOptions(own: string[], isAlone: boolean): string[] {
  return [
    '-XX:+UseSerialGC',
    ...(!isAlone && availableParallelism() <= FEW_CORES ? ['-XX:TieredStopAtLevel=1'] : []),
    '-XX:-UsePerfData',
    // Classes this old go through the slow verifier, which takes a good part of an engine's start.
    '-XX:+UnlockDiagnosticVMOptions',
    '-XX:-BytecodeVerificationRemote',
    // An engine out of heap keeps its port open and answers nothing. A dead one is restarted.
    '-XX:+ExitOnOutOfMemoryError',
    '-Xss512k',
    '-Djava.awt.headless=true',
    '-Dfile.encoding=UTF-8',
    ...own,
    ...(process.env.LOCKSTEP_JAVA_OPTIONS ?? '').split(' ').filter(Boolean),
  ];
}

export interface JavaMain {
  /** Folders of jars. */
  libraries: string[];
  options: string[];
  /** It has the machine to itself, and so keeps both of the JVM's compilers. */
  isAlone?: boolean;
  /** Nothing overrides it. Without one the JVM takes the machine's. */
  timeZone?: string;
  /** The main class and its arguments. */
  main: string[];
  cwd: string;
  /** By default the launcher's own. */
  env?: NodeJS.ProcessEnv;
}

/** A JVM that lives only as long as its standard input is open. */
export function tetheredJava(
  runtime: { hostJar: string },
  { libraries, options, isAlone = false, timeZone, main, cwd, env = process.env }: JavaMain,
): Command {
  const classPath = [runtime.hostJar, ...libraries.map((folder) => join(folder, '*'))].join(delimiter);
  const zone = timeZone === undefined ? [] : [`-Duser.timezone=${timeZone}`];
  return {
    program: javaProgram(),
    arguments: [...javaOptions(options, isAlone), ...zone, '-cp', classPath, 'Tethered', ...main],
    cwd,
    // On Linux, Java finds no file with a name beyond ASCII unless its locale says UTF-8.
    env: process.platform === 'linux' ? { ...env, LC_ALL: 'C.UTF-8' } : env,
  };
}
