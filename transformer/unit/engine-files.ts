/** ODE's engine-wide `.endpoint` files, which lie in its `conf` folder and override those of every unit. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { refuse } from '../findings.js';
import type { EndpointFile, UnitOptions } from '../options.js';
import { byOdeOrder } from './file-order.js';

const MAX_FILES = 1000;
const MAX_FILE_BYTES = 1024 * 1024;

/** In the order in which ODE would read them if they all lay in one folder, which is by name. The last one wins. */
export function readEngineFiles({ endpointFiles = [] }: UnitOptions): EndpointFile[] {
  const found = endpointFiles.flatMap<string | EndpointFile>((each) =>
    typeof each === 'string' ? filesAt(resolve(each)) : [{ ...each, path: resolve(each.path) }],
  );
  if (found.length > MAX_FILES) refuseFile('.', `there are more than ${MAX_FILES} such files`);
  return found
    .map((each) => (typeof each === 'string' ? { path: each, bytes: readFile(each) } : each))
    .sort((one, other) => byOdeOrder(basename(one.path), basename(other.path)));
}

/** ODE does not look into the folders below `conf`. */
function filesAt(path: string): string[] {
  if (!reading(path, () => statSync(path)).isDirectory()) return [path];
  const files = reading(path, () => readdirSync(path))
    .filter((name) => name.endsWith('.endpoint'))
    .map((name) => resolve(path, name))
    .filter((file) => reading(file, () => statSync(file, { throwIfNoEntry: false }))?.isFile());
  return files.length > 0 ? files : refuseFile(path, 'the folder holds no .endpoint file');
}

function readFile(path: string): Buffer {
  const status = reading(path, () => statSync(path));
  if (!status.isFile()) refuseFile(path, 'it is not a regular file');
  if (status.size > MAX_FILE_BYTES) refuseFile(path, `it is larger than ${MAX_FILE_BYTES / 1024 / 1024} MiB`);
  return reading(path, () => readFileSync(path));
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    return refuseFile(path, messageOf(error));
  }
}

function refuseFile(file: string, why: string): never {
  refuse({
    code: 'unreadable',
    at: { file },
    message: `cannot be taken as engine-wide endpoint settings: ${why}`,
    remedy: "Give --endpoint-file an .endpoint file, or the folder WEB-INF/conf of today's ODE.",
  });
}
