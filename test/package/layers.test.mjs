import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';
import { ROOT } from '../support/helpers.mjs';

const eslint = new ESLint({ cwd: ROOT, overrideConfig: tseslint.configs.disableTypeChecked });

test.each([
  ['lib/util/pool.ts', '../addon/binding', 1],
  ['lib/login/auth/login.ts', '../trust/host-trust', 1],
  ['lib/protocol/sftp/client.ts', '../../client/session', 1],
  ['lib/client/proxy/bridge.ts', '../lifecycle', 1],
  ['lib/client/session.ts', '../server/server', 1],
  ['lib/server/sftp/folder.ts', '../options', 1],
  ['lib/client/session.ts', '../index', 1],
  ['lib/client/session.ts', '../browser/pane', 1],
  ['lib/client/session.ts', './proxy/bridge', 0],
])('when %s imports a type from %s, the linter objects %i times', async (filePath, from, count) => {
  const code = `import type { Name } from '${from}';\nexport type Other = Name;\n`;
  const [{ messages }] = await eslint.lintText(code, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(
    Array(count).fill('import-x/no-restricted-paths'),
  );
});
