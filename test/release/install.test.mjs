// Too slow for every change: `npm run test:release`.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { libsshSource } from '../../scripts/setup/libssh.mjs';
import { ROOT } from '../support/helpers.mjs';
import { expectMainJob, install, pack, succeeds } from '../support/package.mjs';

const PATIENCE = 900_000;

test.each([20, 22, 24])(
  'the installed package runs on Node %i',
  async (major) => {
    const project = await install('--ignore-scripts', await pack());
    const node = (await install(`node@${major}`)).at('node_modules/.bin/node');
    expect(await succeeds(node, ['-v'])).toMatch(`v${major}.`);
    await expectMainJob(project, node);
    expect(await succeeds(node, [project.at('node_modules/.bin/sshcp'), '-h'])).toContain(
      'aes128-gcm',
    );
  },
  PATIENCE,
);

test(
  'installing the last commit from a git URL builds it',
  async () => {
    await expectMainJob(await install(`git+file://${ROOT}`));
  },
  PATIENCE,
);

test(
  'without a matching prebuild it builds from source',
  async () => {
    const project = await install('--ignore-scripts', await pack());
    fs.rmSync(project.at('node_modules/libssh-ts/prebuilds'), { recursive: true });
    await succeeds('npm', ['rebuild', 'libssh-ts'], project.folder, {
      LIBSSH_SOURCE: await libsshSource(),
    });
    await expectMainJob(project);
  },
  PATIENCE,
);
