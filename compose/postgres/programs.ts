import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { LockstepError } from '../../common/errors.js';

const DEBIAN_FOLDER = '/usr/lib/postgresql';
const NOBODY = 65_534;

/** The folder with the programs of the newest PostgreSQL that Debian's packages have installed. */
export function postgresFolder(): string {
  const versions = existsSync(DEBIAN_FOLDER) ? readdirSync(DEBIAN_FOLDER) : [];
  const folder = versions
    .sort((one, other) => Number(other) - Number(one))
    .map((version) => join(DEBIAN_FOLDER, version, 'bin'))
    .find((each) => existsSync(join(each, 'postgres')));
  if (folder) return folder;
  const remedy = 'Install it (Debian: apt install postgresql) and try again.';
  throw new LockstepError('missing-tool', `No PostgreSQL server was found in ${DEBIAN_FOLDER}. ${remedy}`);
}

/**
 * The words of a command that ends when its parent does. PostgreSQL refuses to run as root, so root's command gets
 * a user namespace in which it has another number.
 */
export function asDatabaseUser(...command: string[]): [string, ...string[]] {
  const tethered: [string, ...string[]] = ['setpriv', '--pdeathsig', 'QUIT', ...command];
  if (process.getuid?.() !== 0) return tethered;
  return ['unshare', '--user', `--map-user=${NOBODY}`, `--map-group=${NOBODY}`, ...tethered];
}
