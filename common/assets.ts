import { fileURLToPath } from 'node:url';

/** A file of the package by its path from the package's root. This module runs from `dist/common/`. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}
