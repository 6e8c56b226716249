import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let root;

/** A new empty folder, removed when the tests end unless LOCKSTEP_TEST_KEEP is set. */
export function scratchFolder(name = 'folder') {
  if (!root) {
    root = mkdtempSync(join(tmpdir(), 'lockstep-test-'));
    process.on('exit', () => {
      if (process.env.LOCKSTEP_TEST_KEEP) console.log(`Kept ${root}`);
      else rmSync(root, { recursive: true, force: true, maxRetries: 5 });
    });
  }
  return mkdtempSync(join(root, `${name}-`));
}
