import { readdirSync, type Dirent } from 'node:fs';
import { join } from 'node:path';
import type { Findings } from '../findings.js';
import { isEndpointFile } from './endpoint-settings.js';

const MAX_FOLDERS = 5000;
const REPOSITORIES = ['.git', '.hg', '.svn'];
/** An editor's lock, or the attributes that macOS stores beside a file. */
const LEFTOVER = /^\.[#_]/;

/** Lockstep leaves hidden files out of a unit, but ODE reads the processes and endpoint settings among them. */
export function reportHiddenFiles(directory: string, findings: Findings): void {
  const folders = [''];
  for (const folder of folders) {
    for (const entry of entriesOf(join(directory, folder))) {
      const file = folder + entry.name;
      if (entry.isDirectory()) {
        if (folders.length < MAX_FOLDERS && !REPOSITORIES.includes(entry.name)) folders.push(`${file}/`);
      } else if (
        `/${file}`.includes('/.') &&
        !LEFTOVER.test(entry.name) &&
        (file.endsWith('.bpel') || isEndpointFile(file))
      ) {
        findings.add('warning', {
          code: 'not-applied',
          at: { file },
          message: 'ODE reads this file, and Lockstep leaves it out because it is hidden',
          remedy: 'If it counts, give it and its folders names that do not begin with a dot. Otherwise remove it.',
        });
      }
    }
  }
}

/** A hidden folder that cannot be read is no reason to refuse the unit. */
function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}
