import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { GroupKey } from '../../dist/coordinator/sealing/group-key.js';
import { Keyring } from '../../dist/coordinator/sealing/keyring.js';

/** A `GroupKey`, with its line of a key file as `text`. */
export function newKey() {
  const secret = randomBytes(32);
  return Object.assign(new GroupKey(secret), { text: secret.toString('hex') });
}

export function keyringOf(...keys) {
  return new Keyring(() => keys, 'KEYS');
}

/** Every file below a folder, by its path from there. One that goes away meanwhile is left out. */
export function filesIn(folder) {
  const files = new Map();
  const visit = (path, isFolder) => {
    try {
      if (!isFolder) return void files.set(relative(folder, path), readFileSync(path));
      for (const entry of readdirSync(path, { withFileTypes: true }))
        if (entry.isDirectory() || entry.isFile()) visit(join(path, entry.name), entry.isDirectory());
    } catch (error) {
      if (error.code !== 'ENOENT' || path === folder) throw error;
    }
  };
  visit(folder, true);
  return files;
}

/** Says where each marker is found among named texts or bytes, in a name or in the content. */
export function sightingsOf(markers, places) {
  return [...places].flatMap(([name, content]) =>
    markers
      .filter((marker) => name.includes(marker) || content.includes(marker))
      .map((marker) => `${marker} in ${name}`),
  );
}
