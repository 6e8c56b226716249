/** ODE's engine-wide `.endpoint` files, which lie in its `conf` folder and override those of every unit. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { messageOf } from '../../common/errors.js';
import { refuse } from '../findings.js';
import type { UnitOptions } from '../options.js';

const MAX_FILES = 1000;
const MAX_FILE_BYTES = 1024 * 1024;

export interface EndpointFile {
  /** Relative to the unit for one of its own, and absolute for one of the engine's. */
  path: string;
  bytes: Buffer;
}

/** In the order in which ODE would read them if they all lay in one folder, which is by name. The last one wins. */
export function readEngineFiles({ endpointFiles = [] }: UnitOptions): EndpointFile[] {
  const paths = [...new Set(endpointFiles.flatMap((path) => filesAt(resolve(path))))];
  const surplus = paths[MAX_FILES];
  if (surplus !== undefined) refuseFile(surplus, `there are more than ${MAX_FILES} such files`);
  return paths
    .sort((one, other) => Number(basename(one) > basename(other)) - Number(basename(one) < basename(other)))
    .map((path) => ({ path, bytes: readFile(path) }));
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
