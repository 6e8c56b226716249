import { existsSync, readdirSync, readFileSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { MANIFEST_FILE, manifestSchema } from '../common/manifest.js';
import { isWithin } from '../transformer/unit/files.js';
import { wrongCall } from './exit.js';

/** The real path of `--out`, once it is sure that writing there harms neither the unit nor any other file of the user. */
export function requireOutputFolder(given: string, unit: string): string {
  const out = realPathOf(resolve(given));
  const source = realpathSync(unit);
  if (isWithin(source, out)) throw wrongCall(`--out ${given} lies inside the unit, which is never written to.`);
  if (!existsSync(out)) return out;
  if (!statSync(out).isDirectory()) throw wrongCall(`--out ${given} is not a folder.`);
  if (isWithin(out, source)) throw wrongCall(`--out ${given} holds the unit. Give a folder of its own.`);
  if (readdirSync(out).length > 0 && !isEarlierOutput(out)) {
    throw wrongCall(`--out ${given} holds files that are not an earlier output. Give a new or empty folder.`);
  }
  return out;
}

/** A file left over from another version would be deployed with this one. Hidden files are never part of a unit. */
export function clearOutput(out: string): void {
  const names = existsSync(out) ? readdirSync(out) : [];
  for (const name of names) if (!name.startsWith('.')) rmSync(join(out, name), { recursive: true });
}

function isEarlierOutput(folder: string): boolean {
  try {
    return manifestSchema.safeParse(JSON.parse(readFileSync(join(folder, MANIFEST_FILE), 'utf8'))).success;
  } catch {
    return false;
  }
}

/** The end of the path need not exist yet. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(path)), basename(path));
}
