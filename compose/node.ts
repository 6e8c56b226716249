import { packageFile } from '../common/assets.js';
import type { Command } from './child.js';

/** Overrides that would give every child the same name, folder, ports or secrets. Others, such as the log level or `peer.tls`, pass. */
const PER_PROCESS_OVERRIDE = /^LOCKSTEP_(ID|DATA_DIR|FOUNDERS|ZOOKEEPER_SERVERS|ADMIN|GATEWAY|PEER(?!_TLS))(_|$)/;

// The image and the systemd unit set these two as well.
/** V8 sizes its young generation for the machine, and takes this only as it starts. */
const SMALL_HEAP = '--max-semi-space-size=4';
/** After a quiet spell V8 would trade optimised code for memory. Only Node's own command line can turn that off. */
const STAY_WARM = '--no-memory-reducer';

/** A `lockstep` command that lives only as long as its standard input is open. */
export function tetheredLockstep(args: string[], cwd: string): Command {
  const tether = new URL('tether.js', import.meta.url).href;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !PER_PROCESS_OVERRIDE.test(name)));
  return {
    program: process.execPath,
    arguments: [SMALL_HEAP, STAY_WARM, '--import', tether, packageFile('bin/lockstep.js'), ...args],
    cwd,
    env,
  };
}
