// Readies a clone for `npm start` and `npm test`: installs the packages when they differ from the lock file, then builds.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), 'utf8'));

function isInstalled() {
  const modules = lstatSync(join(root, 'node_modules'), { throwIfNoEntry: false });
  // A linked folder is someone else's to keep up.
  if (modules?.isSymbolicLink()) return true;
  // npm writes this file last, so an interrupted install has none.
  if (!existsSync(join(root, 'node_modules', '.package-lock.json'))) return false;
  const installed = readJson('node_modules', '.package-lock.json').packages;
  return Object.entries(readJson('package-lock.json').packages).every(
    ([path, { version, optional }]) => path === '' || optional || installed[path]?.version === version,
  );
}

function npm(...args) {
  const { status, error } = spawnSync('npm', args, { cwd: root, stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

if (isInstalled()) {
  npm('run', '--silent', 'build');
} else {
  console.log('Installing packages and building. Where SQLite has to be compiled, this takes a few minutes, once.');
  npm('ci', '--include=dev', '--no-audit', '--no-fund');
}
