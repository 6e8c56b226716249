// Loaded with --import into a launcher and its children. A sidecar whose folder has a file `program` runs the copy of
// Lockstep that the file names, so that one launcher can run a group of mixed releases.
import { existsSync, readFileSync } from 'node:fs';
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';

let program;

export function initialize(url) {
  program = url;
}

export function resolve(specifier, context, nextResolve) {
  return nextResolve(specifier.endsWith('/bin/lockstep.js') ? program : specifier, context);
}

if (isMainThread && process.argv[2] === 'sidecar' && existsSync('program')) {
  register(import.meta.url, { data: pathToFileURL(readFileSync('program', 'utf8')).href });
}
