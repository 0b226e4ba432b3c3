import fs from 'node:fs';
import path from 'node:path';
import { DemoServer } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { ROOT, run, selfSigned } from '../support/helpers.mjs';
import { expectMainJob, install, pack, succeeds } from '../support/package.mjs';

let tarball, project, installed, addon;
beforeAll(async () => {
  tarball = await pack();
  project = await install('--ignore-scripts', tarball);
  installed = project.at('node_modules/libssh-ts');
  addon = path.join(installed, 'prebuilds', `linux-${process.arch}`, 'libssh-ts.glibc.node');
}, 600_000);

const ours = (name) => path.join(ROOT, 'node_modules/.bin', name);

test('the main job and sshcp run from the prebuild', async () => {
  await expectMainJob(project);
  const demo = await DemoServer.start();
  onTestFinished(() => demo.close());
  const flags = [
    '-F',
    'none',
    '-P',
    String(demo.port),
    '-o',
    `UserKnownHostsFile=${project.file('known_hosts', demo.knownHostsLine)}`,
  ];
  await succeeds(
    project.at('node_modules/.bin/sshcp'),
    [...flags, 'package.json', 'demo@127.0.0.1:'],
    project.folder,
    { MSCP_SSH_AUTH_PASSWORD: demo.password, HOME: process.env.HOME },
  );
  expect([fs.readdirSync(demo.home), fs.existsSync(path.join(installed, 'build'))]).toEqual([
    ['package.json'],
    false,
  ]);
});

test('import and require give the same classes, which work beside node:crypto and node:tls', async () => {
  const { key, cert } = await selfSigned();
  project.file(
    'both.cjs',
    `
    const required = require('libssh-ts'), tls = require('node:tls'), crypto = require('node:crypto');
    import('libssh-ts').then(async (imported) => {
      const demo = await required.DemoServer.start(), session = await demo.connect();
      const [key, cert] = ${JSON.stringify([String(key), String(cert)])};
      const server = tls.createServer({ key, cert }, (socket) => socket.end(crypto.createHash('md5').digest('hex'))).listen(0, '127.0.0.1');
      await require('node:events').once(server, 'listening');
      const secure = tls.connect({ socket: await session.openTcp('127.0.0.1', server.address().port), host: '127.0.0.1', ca: cert });
      console.log(Object.keys(required).every((name) => imported[name] === required[name]), await require('node:stream/consumers').text(secure));
      server.close();
      await demo.close();
    });`,
  );
  expect(await succeeds(process.execPath, ['both.cjs'], project.folder)).toBe(
    'true d41d8cd98f00b204e9800998ecf8427e\n',
  );
});

test('the addon needs only the C and C++ runtimes, and exports only its entry points', async () => {
  const needed = (await succeeds('objdump', ['-p', addon])).match(/(?<=NEEDED\s+)\S+/g);
  expect(
    needed.filter(
      (name) => !/^(libc|libm|libdl|libpthread|libstdc\+\+|libgcc_s)\.so|^ld-linux/.test(name),
    ),
  ).toEqual([]);
  const symbols = (await succeeds('nm', ['-D', '--format=just-symbols', '--defined-only', addon]))
    .trim()
    .split('\n');
  expect(symbols).toEqual(['napi_register_module_v1', 'node_api_module_get_api_version_v1']);
  expect(await succeeds('nm', ['-D', '--undefined-only', addon])).not.toMatch(
    / (EVP_|SSL_|OPENSSL_|ssh_|inflate)/,
  );
});

test('the licences of what is linked in come with it', () => {
  const text = (name) => fs.readFileSync(path.join(installed, name), 'utf8');
  expect(
    [
      'prebuilds/licenses/libssh.txt',
      'prebuilds/licenses/openssl.txt',
      'prebuilds/licenses/zlib.txt',
      'NOTICE.md',
    ].map(text),
  ).toEqual(
    [/LESSER GENERAL PUBLIC/, /Apache License/, /Mark Adler/, /Relinking/].map((pattern) =>
      expect.stringMatching(pattern),
    ),
  );
});

test('an install with a prebuild brings no build tool', () => {
  expect(project.list('node_modules').filter((name) => !name.startsWith('.'))).toEqual([
    '@noble',
    'libssh-ts',
    'node-addon-api',
    'node-gyp-build',
    'picomatch',
  ]);
});

test('sshbrowse needs nothing more, and FTP says what it needs', async () => {
  expect(await succeeds(project.at('node_modules/.bin/sshbrowse'), ['-V'], project.folder)).toMatch(
    /^sshbrowse \d/,
  );
  expect(fs.readFileSync(path.join(installed, 'dist/sshbrowse.licenses.txt'), 'utf8')).toMatch(
    /^terminal-kit .*\(MIT\)/m,
  );
  const code =
    "new (require('libssh-ts').FtpFileTransfer)('ftp://127.0.0.1:1').connect().catch((e) => console.log(e.code, e.message))";
  expect(await succeeds(process.execPath, ['-e', code], project.folder, { NODE_PATH: '' })).toMatch(
    /^UNSUPPORTED .*npm install basic-ftp/,
  );
});

test('every link in the installed pages leads to a file of the package', () => {
  const pages = fs
    .readdirSync(installed, { recursive: true })
    .filter((name) => name.endsWith('.md'));
  const broken = pages.flatMap((page) =>
    [
      ...fs
        .readFileSync(path.join(installed, page), 'utf8')
        .replace(/```[^]*?```|`[^`]*`/g, '')
        .matchAll(/\]\((?!https:)([^)#]+)/g),
    ]
      .filter(([, file]) => !fs.existsSync(path.join(installed, path.dirname(page), file)))
      .map(([, file]) => `${page}: ${file}`),
  );
  expect(pages).toContain('docs/reference/README.md');
  expect(broken).toEqual([]);
});

test('publint and attw find nothing', async () => {
  await succeeds(ours('publint'), ['--strict', tarball], ROOT);
  await succeeds(ours('attw'), [tarball], ROOT);
});

test('an esbuild bundle runs with the package external, and otherwise says so', async () => {
  const bundle = (name, format, ...more) =>
    succeeds(
      ours('esbuild'),
      [name, '--bundle', '--platform=node', `--format=${format}`, `--outfile=out/${name}`, ...more],
      project.folder,
    );
  await bundle('main.mjs', 'esm', '--external:libssh-ts');
  await expectMainJob(project, process.execPath, 'out/main.mjs');
  await bundle(path.basename(project.file('inlined.cjs', "require('libssh-ts')")), 'cjs');
  expect((await run(process.execPath, [project.at('out/inlined.cjs')])).stderr).toContain(
    '--external:libssh-ts',
  );
});

test('without a prebuild or a compiler, loading and installing each say what is missing', async () => {
  fs.renameSync(addon, `${addon}.aside`);
  onTestFinished(() => fs.renameSync(`${addon}.aside`, addon));
  expect((await run(process.execPath, ['main.mjs'], { cwd: project.folder })).stderr).toContain(
    'npm rebuild libssh-ts',
  );
  const { status, stderr } = await run(process.execPath, ['scripts/install.mjs'], {
    cwd: installed,
    env: { PATH: project.folder },
  });
  expect([status, stderr]).toEqual([1, expect.stringContaining('apt-get install g++ make cmake')]);
});
