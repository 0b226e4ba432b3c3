import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import importX from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of lib/, from the lowest layer up. A folder may import only from those before it. */
const LAYERS = [
  'util',
  'system',
  'addon',
  'local',
  'login/keys',
  'login/terminal',
  'login/config',
  'login/auth',
  'login/trust',
  'protocol/channel',
  'protocol/command',
  'protocol/forward',
  'protocol/sftp',
  'transfer/engine',
  'transfer/parallel',
  'transfer/scp',
  'client/proxy',
  'client',
  'server/sftp',
  'server',
  'copy-command',
  'file-backends',
  'file-backends/ftp',
  '',
  'cli',
  'browser',
].map((folder) => `lib/${folder}`.replace(/\/$/, ''));

const zones = LAYERS.flatMap((target, index) =>
  LAYERS.slice(index + 1).map((from) => ({
    target: `${target}/*.ts`,
    from: `${from}/*.ts`,
    message: `${target} is a lower layer than ${from}; see docs/architecture.md.`,
  })),
);

export default tseslint.config(
  { ignores: ['.cache', 'build', 'dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: { 'import-x/resolver-next': [createTypeScriptImportResolver()] },
    rules: {
      'import-x/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones }],
      // Classes get ref() and unref() from an interface of the same name: see lib/addon/refable.ts.
      '@typescript-eslint/no-unsafe-declaration-merging': 'off',
      '@typescript-eslint/no-empty-object-type': [
        'error',
        { allowInterfaces: 'with-single-extends' },
      ],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // An async function turns a bad argument into a rejection, with or without an await.
      '@typescript-eslint/require-await': 'off',
      // Caught errors and abort reasons are passed on as they came.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  {
    // The file browser proves that the public API is enough for one.
    files: ['lib/browser/*.ts', 'lib/cli/{arguments,connection-flags,figures}.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: '^\\.\\./(?!index$|cli/(arguments|connection-flags|figures)$)',
              message: 'Use ../index, and add there what is missing.',
            },
          ],
        },
      ],
    },
  },
  {
    // Users' tests fake these. lib/util/timers.ts has the real ones.
    files: ['lib/**/*.ts'],
    ignores: ['lib/cli/**', 'lib/browser/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        'setTimeout',
        'clearTimeout',
        'setInterval',
        'setImmediate',
        'queueMicrotask',
        'performance',
      ],
      'no-restricted-properties': [
        'error',
        { object: 'process', property: 'nextTick' },
        { object: 'Date', property: 'now' },
      ],
    },
  },
);
