// Nothing waits for ever: users' code may call the same Sftp, and a stalled disk stalls only its transfer.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { hashOf, MIB, openSftp, relayed, ROOT, runScript, workspace } from '../support/helpers.mjs';
import { startSshd, tool } from '../support/sshd.mjs';

describe('on a server that allows few handles', () => {
  let server;
  beforeAll(
    async () =>
      (server = await startSshd({
        config: { Subsystem: `sftp ${tool('sftp-server')} -P limits` },
      })),
  );

  test.each(['download', 'upload'])(
    "a %s's filter may list, read and transfer",
    async (direction) => {
      const [{ file, at, list }, sftp] = [workspace(), await openSftp(server)];
      for (let i = 0; i < 100; i++) file(`from/${i}/sub/file`, 'text');
      const filter = async (path) => {
        if (!path.endsWith('sub')) return true;
        await sftp.download(at('from', path), at(`nested ${parseInt(path)}`));
        return (
          (await sftp.readdir(at('from', path))).length === 1 &&
          (await sftp.readFile(at('from', path, 'file'), 'utf8')) === 'text'
        );
      };
      expect(await sftp[direction](at('from'), at('to'), { filter })).toMatchObject({ files: 100 });
      expect(list()).toHaveLength(102);
    },
  );

  test("writeFile()'s data may come from calls that read and write", async () => {
    const [{ file, at }, sftp] = [workspace(), await openSftp(server)];
    const header = file('header', 'x');
    async function* content(name, depth) {
      yield await sftp.readFile(header);
      if (depth > 0) await sftp.writeFile(at(`${name} inner`), content(name, depth - 1));
      yield await sftp.readFile(header);
    }
    const names = Array.from({ length: 200 }, (_, i) => String(i));
    await Promise.all(names.map((name) => sftp.writeFile(at(name), content(name, 1))));
    expect(
      new Set(
        names
          .flatMap((name) => [name, `${name} inner`])
          .map((name) => fs.readFileSync(at(name), 'utf8')),
      ),
    ).toEqual(new Set(['xx']));
  });
});

/** A file that exists for as long as the disk is to stall, and the variables that make it so. */
function stalledDisk({ file, at }) {
  execFileSync('cc', ['-shared', '-fPIC', '-o', at('disk.so'), `${ROOT}/test/support/slow-disk.c`]);
  const gate = file('gate', '');
  return { gate, env: { LD_PRELOAD: at('disk.so'), SLOW_DISK_GATE: gate } };
}

test.each(['sftp.download', 'sftp.upload', 'session.scp.download', 'session.scp.upload'])(
  'while the disk stalls %s(), the session answers keepalives and runs other transfers',
  async (call) => {
    const server = await startSshd({ config: { ClientAliveInterval: 1, ClientAliveCountMax: 1 } });
    const { file, at } = workspace();
    const { gate, env } = stalledDisk({ file, at });
    const source = file('slow source', 4 * MIB);
    const body = `const session = await open(), sftp = await session.sftp();
      let isDone = false;
      const stalled = ${call}('${source}', '${at('slow copy')}').finally(() => (isDone = true));
      await session.exec('sleep 3');
      await sftp.download('${source}', '${at('quick')}');
      console.log(isDone);
      fs.rmSync('${gate}');
      await stalled;`;
    const result = await runScript(server, body, { env });
    expect(result).toMatchObject({ status: 0, stdout: 'false\n' });
    expect([at('slow copy'), at('quick')].map(hashOf)).toEqual([hashOf(source), hashOf(source)]);
  },
);

test("a stalled download from afar, as the session's only work, leaves it listening", async () => {
  const config = { ClientAliveInterval: 1, ClientAliveCountMax: 1 };
  const server = await relayed(await startSshd({ config }), { roundTrip: 30 });
  const { file, at } = workspace();
  const { gate, env } = stalledDisk({ file, at });
  const source = file('source', 16 * MIB);
  const body = `const session = await open(), sftp = await session.sftp();
    setTimeout(() => fs.rmSync('${gate}'), 4000);
    await sftp.download('${source}', '${at('slow copy')}');
    console.log(fs.existsSync('${gate}'));`;
  expect(await runScript(server, body, { env })).toMatchObject({ status: 0, stdout: 'false\n' });
  expect(hashOf(at('slow copy'))).toBe(hashOf(source));
});
