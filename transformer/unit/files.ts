import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { refuse } from '../findings.js';

const MAX_ENTRIES = 5000;
const MAX_TOTAL_BYTES = 64 * 1024 * 1024;

/** Whether a path is a folder or lies below it. Both must be free of symbolic links. */
export function isWithin(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

/** The files of a unit in a fixed order, without hidden ones and the compiled processes that ODE leaves behind. */
export function readFiles(directory: string): Map<string, Buffer> {
  const root = reading('.', () => realpathSync(directory));
  const files = new Map<string, Buffer>();
  let entries = 0;
  let totalBytes = 0;

  const visit = (file: string, enclosing: string[]): void => {
    const path = reading(file, () => realpathSync(join(root, file)));
    if (!isWithin(root, path)) refuseLink(file);
    const status = reading(file, () => statSync(path));
    totalBytes += status.isFile() ? status.size : 0;
    if (++entries > MAX_ENTRIES || totalBytes > MAX_TOTAL_BYTES) refuseSize(file);
    if (status.isDirectory()) {
      if (enclosing.includes(path)) return;
      for (const name of namesIn(file, path)) visit(file === '.' ? name : `${file}/${name}`, [...enclosing, path]);
    } else if (status.isFile()) {
      files.set(
        file,
        reading(file, () => readFileSync(path)),
      );
    }
  };
  for (const name of namesIn('.', root)) visit(name, [root]);
  return files;
}

function namesIn(folder: string, path: string): string[] {
  const names = reading(folder, () => readdirSync(path));
  return names.filter((name) => !name.startsWith('.') && !name.endsWith('.cbp')).sort();
}

function reading<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    return refuse({
      code: 'unreadable',
      at: { file },
      message: `cannot be read: ${messageOf(error)}`,
      remedy: 'A unit is a readable folder that holds deploy.xml. Check the path and its permissions.',
    });
  }
}

function refuseLink(file: string): never {
  refuse({
    code: 'outside-unit',
    at: { file },
    message: 'this symbolic link leads out of the unit',
    remedy: 'Replace the link with a copy, so that every replica gets the same file.',
  });
}

function refuseSize(file: string): never {
  refuse({
    code: 'unit-too-large',
    at: { file },
    message: `the unit holds more than ${MAX_ENTRIES} files or ${MAX_TOTAL_BYTES / 1024 / 1024} MiB`,
    remedy: 'Keep only the descriptor, processes, WSDL, schemas and stylesheets in its folder.',
  });
}
