import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of a program. Where it is not installed, this says so and skips the test or suite. */
export function requireTool(test, name) {
  const path = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find((candidate) => existsSync(candidate));
  if (path) return path;
  console.log(`      ${name} is not installed, so this is skipped:`);
  return test.skip();
}
