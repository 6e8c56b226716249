import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { createProgram } from '../../dist/cli/program.js';
import { packageFile } from '../../dist/common/assets.js';
import { settingsSchema } from '../../dist/coordinator/settings.js';
import { stubRules } from '../../dist/proxy/config/stub-rules.js';
import { blocksOf, PAGES, textOf } from '../support/docs.js';

/** The words of each `lockstep` command in a shell block. */
function commandsIn(block) {
  const lines = block.replaceAll('\\\n', ' ').matchAll(/^(?:npx |sudo -u \w+ )?lockstep ([^#>&\n]*)/gm);
  return Array.from(lines, ([, line]) => line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", '')));
}

/** The real program, except that its commands do nothing. */
function inertProgram(command = createProgram()) {
  if (command.commands.length === 0) command.action(() => undefined);
  command.commands.forEach((child) => inertProgram(child));
  return command;
}

function anchorsOf(page) {
  const headings = Array.from(textOf(page).matchAll(/^#+ (.*)$/gm), ([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\w -]/g, '').replaceAll(' ', '-'));
}

describe('the docs', () => {
  it('show only commands that the program takes', () => {
    const commands = PAGES.flatMap((page) => blocksOf(page, 'sh')).flatMap(commandsIn);
    assert.ok(commands.length > 20);
    for (const words of commands) {
      assert.doesNotThrow(() => inertProgram().parse(words, { from: 'user' }), words.join(' '));
    }
  });

  it('name only npm scripts that exist', () => {
    const { scripts } = JSON.parse(textOf('package.json'));
    const named = PAGES.flatMap((page) => Array.from(textOf(page).matchAll(/npm run ([\w:-]+)/g), ([, name]) => name));
    assert.ok(named.includes('bench'));
    assert.deepEqual(
      named.filter((name) => !(name in scripts)),
      [],
    );
  });

  it('show only settings and stub rules that are valid', () => {
    const examples = PAGES.flatMap((page) => blocksOf(page, 'yaml').map((block) => [page, parse(block)]));
    const ofPartners = examples.filter(([, { partners }]) => partners);
    assert.ok(ofPartners.length > 5);
    for (const [page, example] of ofPartners) (page === 'docs/stubs.md' ? stubRules : settingsSchema).parse(example);
  });

  it('link only to files and headings that exist', () => {
    const broken = PAGES.flatMap((page) =>
      Array.from(textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)).flatMap(([link, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        const isThere = existsSync(packageFile(target)) && (!anchor || anchorsOf(target).includes(anchor));
        return isThere ? [] : `${page} ${link}`;
      }),
    );
    assert.deepEqual(broken, []);
  });
});
