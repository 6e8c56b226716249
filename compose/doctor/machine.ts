import { accessSync, constants, existsSync, readFileSync, statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { requireMaven } from '../maven.js';
import { requireJava } from '../runtime.js';
import { ok, problem, warning, type Check } from '../../proxy/kinds/check.js';

const GIGABYTE = 1024 ** 3;
const ENOUGH_OPEN_FILES = 8192;

/** What `lockstep up` needs. */
export function checkTools(): Promise<Check[]> {
  const check = (subject: string, present: Promise<void>, lacking: typeof problem) =>
    present.then(
      () => ok(subject, 'installed'),
      (error: unknown) => lacking(subject, 'it cannot be run', messageOf(error)),
    );
  return Promise.all([check('Java', requireJava(), problem), check('Maven', requireMaven(), warning)]);
}

/** Says nothing on a system without /proc. */
export function checkOpenFiles(): Check[] {
  const limits = existsSync('/proc/self/limits') ? readFileSync('/proc/self/limits', 'utf8') : '';
  const limit = /^Max open files\s+(\d+)/m.exec(limits)?.[1];
  if (limit === undefined) return [];
  if (Number(limit) >= ENOUGH_OPEN_FILES) return [ok('open files', `up to ${limit}`)];
  const found = `only ${limit}, and each resident instance holds sockets`;
  return [warning('open files', found, 'Raise the limit to 65536 (ulimit -n, or LimitNOFILE in systemd).')];
}

export function checkDataFolder(folder: string): Check {
  let existing = folder;
  while (!existsSync(existing)) existing = dirname(existing);
  try {
    accessSync(existing, constants.W_OK | constants.X_OK);
  } catch {
    return problem('dataDir', `${existing} is not a writable folder`, "Give it to the sidecar's user.");
  }
  const { bavail, bsize } = statfsSync(existing);
  const found = `${folder} has ${((bavail * bsize) / GIGABYTE).toFixed(1)} GB free`;
  return bavail * bsize >= GIGABYTE ? ok('dataDir', found) : warning('dataDir', found, 'A full disk refuses new work.');
}
