import { readFile } from 'node:fs/promises';

/** This module runs from `dist/proxy/admin/`. */
const PACKAGE_ROOT = new URL('../../../', import.meta.url);

const STATIC_FILES = new Map([
  ['/', { path: 'console/index.html', type: 'text/html; charset=utf-8' }],
  ['/console/style.css', { path: 'console/style.css', type: 'text/css; charset=utf-8' }],
  ['/console/icon.svg', { path: 'console/icon.svg', type: 'image/svg+xml' }],
]);
const SCRIPT = /^\/console\/[a-z-]+\.js$/;

/** The part of the web console at this path, if there is one. */
export async function consoleFile(path: string): Promise<{ type: string; content: Buffer } | undefined> {
  const script = { path: `dist${path}`, type: 'text/javascript; charset=utf-8' };
  const file = SCRIPT.test(path) ? script : STATIC_FILES.get(path);
  if (!file) return undefined;
  try {
    return { type: file.type, content: await readFile(new URL(file.path, PACKAGE_ROOT)) };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}
