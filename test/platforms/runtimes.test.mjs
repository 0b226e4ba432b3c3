// `npm run test:platforms`: the packed tarball, on each runtime that this machine can run.
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startAgent, workspace } from '../support/helpers.mjs';
import { install, pack } from '../support/package.mjs';
import { account, startSshd, tool, USER } from '../support/sshd.mjs';
import { RUNTIMES } from './runtimes.mjs';
import { describeStage, runSuite } from './stage.mjs';

const PATIENCE = 900_000;

let server, project;
beforeAll(async () => {
  server = await startSshd();
  project = await install('--ignore-scripts', await pack());
}, PATIENCE);

test.each(Object.keys(RUNTIMES))(
  'the suite passes on %s',
  async (name) => {
    const { stop, env, ...runtime } = RUNTIMES[name]();
    if (stop) onTestFinished(stop);
    const stage = await describeStage({
      port: server.port,
      user: USER,
      identity: server.identity,
      hostKey: server.hostKeys[0],
      sftpServer: [tool('sftp-server'), [], { ...account, env: server.env, cwd: server.home }],
      agent: await startAgent(server.identity),
    });
    const { results, output } = await runSuite(project.folder, stage, {
      ...runtime,
      env: { PATH: process.env.PATH, HOME: workspace().folder, DO_NOT_TRACK: '1', ...env },
    });
    const failed = Object.entries(results).filter(([, outcome]) => outcome !== 'passed');
    expect(failed.map((entry) => entry.join(': ')).join('\n\n'), output).toBe('');
  },
  PATIENCE,
);
