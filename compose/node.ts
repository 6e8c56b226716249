import { packageFile } from './assets.js';
import type { Command } from './child.js';

/** A `lockstep` command that lives only as long as its standard input is open. */
export function tetheredLockstep(args: string[], cwd: string): Command {
  const tether = new URL('tether.js', import.meta.url).href;
  return { program: process.execPath, arguments: ['--import', tether, packageFile('bin/lockstep.js'), ...args], cwd };
}
