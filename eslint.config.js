import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** What each folder may import, besides itself. */
const mayImport = {
  common: [],
  coordinator: ['common'],
  transformer: ['common'],
  replica: ['common', 'coordinator'],
  proxy: ['common', 'coordinator', 'replica'],
  console: ['proxy'], // Types only: a browser is served nothing else.
  compose: ['common', 'coordinator', 'replica', 'proxy', 'transformer'],
  cli: ['common', 'coordinator', 'replica', 'proxy', 'transformer', 'compose'],
};
const folders = [...Object.keys(mayImport), 'bench', 'examples', 'test'];

const oneWayImports = Object.entries(mayImport).map(([folder, allowed]) => {
  const forbidden = folders.filter((other) => other !== folder && !allowed.includes(other));
  const pattern = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
    message: `${folder}/ may import only from: ${[folder, ...allowed].join(', ')}.`,
  };
  return { files: [`${folder}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] } };
});

export default typescript.config(
  { ignores: ['dist', 'test/fixtures'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.mocha } },
  ...oneWayImports,
);
