import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { importRules } from './scripts/import-rules.js';

/**
 * For each folder, its parts from the top down. A part may import those in later rows. Parts in one row do not import each
 * other, and a folder's own files that are not listed may import and be imported by all of it.
 */
const LAYERS = {
  '': [
    ['bench'],
    ['examples'],
    ['cli', 'console'],
    ['compose'],
    ['proxy', 'transformer'],
    ['replica'],
    ['coordinator'],
    ['common'],
  ],
  proxy: [['sidecar.ts'], ['admin'], ['kinds'], ['input', 'output', 'peers'], ['http']],
  replica: [
    ['replica.ts'],
    ['execution'],
    ['voting'],
    ['calls'],
    ['requests'],
    ['membership'],
    ['blobs'],
    ['log'],
    ['peers'],
    ['ports'],
  ],
  coordinator: [['backup'], ['fold', 'store', 'zookeeper']],
  transformer: [['index.ts'], ['pipeline.ts'], ['instrument']],
  common: [['soap'], ['http', 'xml']],
};
/** Exceptions to the rows: these import less than their place allows. The console takes only types from the proxy. */
const ONLY = { transformer: ['common'], console: ['proxy'] };

export default typescript.config(
  { ignores: ['dist', 'test/fixtures'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  { files: ['test/**/*.js'], languageOptions: { globals: globals.mocha } },
  {
    files: ['**/*.ts'],
    plugins: { imports: importRules },
    rules: {
      'imports/downwards': ['error', { layers: LAYERS, only: ONLY }],
      'imports/no-circles': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector:
            ':matches(PropertyDefinition, TSParameterProperty, MethodDefinition[kind!="constructor"])[accessibility="private"]',
          message: 'Write a private member as #name.',
        },
      ],
    },
  },
  {
    files: ['replica/**/*.ts', 'coordinator/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: 'common/(soap|xml|sites)|^(node:https?|undici)$',
              message: 'The protocol knows no SOAP, HTTP or ODE.',
            },
          ],
        },
      ],
    },
  },
);
