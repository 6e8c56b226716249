import { readdirSync, readFileSync } from 'node:fs';
import { packageFile } from '../../dist/common/assets.js';

/** Every page, by its path in the package. */
export const PAGES = [
  'README.md',
  'examples/README.md',
  ...readdirSync(packageFile('docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

export const textOf = (page) => readFileSync(packageFile(page), 'utf8');

/** The contents of a page's fenced blocks in one language. */
export function blocksOf(page, language) {
  return Array.from(
    textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\`$`, 'gm')),
    ([, block]) => block,
  );
}
