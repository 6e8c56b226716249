import { execFileSync, spawnSync } from 'node:child_process';
import { realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../dist/common/assets.js';
import { digestOf } from '../../dist/common/digest.js';
import { cached } from '../../dist/compose/runtime.js';

export const FIRST_RELEASE_COMMIT = 'a1e37b8';

const git = (...args) => spawnSync('git', ['-C', packageFile(''), ...args], { maxBuffer: 256 * 1024 * 1024 });

/** False in a shallow clone, and in a copy without its history. */
export const hasFirstRelease = git('cat-file', '-e', `${FIRST_RELEASE_COMMIT}^{commit}`).status === 0;

/** The `lockstep` program of release 0.1.0, which is built into the cache once. It shares this checkout's packages. */
export async function firstRelease() {
  const packages = realpathSync(packageFile('node_modules'));
  const name = `release-${FIRST_RELEASE_COMMIT}-${digestOf(packages).slice(0, 8)}`;
  const folder = await cached(name, [], {}, async (draft) => {
    execFileSync('tar', ['-x', '-C', draft], { input: git('archive', FIRST_RELEASE_COMMIT).stdout });
    symlinkSync(packages, join(draft, 'node_modules'));
    execFileSync('npm', ['run', '--silent', 'build'], { cwd: draft, stdio: 'inherit' });
  });
  return join(folder, 'bin/lockstep.js');
}
