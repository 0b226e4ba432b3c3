// The same calls on node:fs and on Sftp, each on a tree of its own, must end alike.
import fs from 'node:fs';
import { once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { connect } from 'libssh-ts';
import { collect, snapshot, workspace } from '../support/helpers.mjs';
import { account, startSshd } from '../support/sshd.mjs';

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_RDONLY, O_TRUNC, O_WRONLY, COPYFILE_EXCL } =
  fs.constants;
const local = {
  ...fs.promises,
  createReadStream: fs.createReadStream,
  createWriteStream: fs.createWriteStream,
};

let sftp, folder;
const warnings = [];
beforeAll(async () => {
  process.umask(0o022);
  process.on('warning', ({ message }) => warnings.push(message));
  const server = await startSshd();
  const session = await connect(server.target, server.options);
  [sftp, { folder }] = [await session.sftp(), workspace()];
  return () => session.close();
});

function makeTree() {
  const root = fs.mkdtempSync(`${folder}/`);
  const own = (name) => fs.lchownSync(`${root}/${name}`, account.uid, account.gid);
  for (const name of ['.', 'empty', 'dir', 'dir/sub'])
    (fs.mkdirSync(`${root}/${name}`, { recursive: true }), own(name));
  for (const name of ['file', 'dir/sub/x'])
    (fs.writeFileSync(`${root}/${name}`, '0123456789'), own(name));
  const links = { link: 'file', dirlink: 'dir', dangling: 'none', loop: 'loop', through: 'file/x' };
  for (const [name, text] of Object.entries(links))
    (fs.symlinkSync(text, `${root}/${name}`), own(name));
  return root;
}

function plain(value, root) {
  if (typeof value === 'string') return value.replace(root, '');
  if (Array.isArray(value)) return value.map((item) => JSON.stringify(plain(item, root))).sort();
  if (!value?.isFile) return value;
  const { name, parentPath, mode, size } = value;
  return {
    name,
    parentPath: plain(parentPath, root),
    mode,
    size: value.isFile() && size,
    isLink: value.isSymbolicLink(),
  };
}

async function outcome(files, call) {
  const root = makeTree();
  const result = await (async () =>
    plain(await call(files, (name) => `${root}/${name}`), root))().catch((error) =>
    error instanceof TypeError || error instanceof RangeError ? 'refused' : error.code,
  );
  const tree = snapshot(root);
  fs.rmSync(root, { recursive: true });
  return { result, tree };
}

async function expectAlike(call, label) {
  const [wanted, found] = await Promise.all([outcome(local, call), outcome(sftp, call)]);
  // The one code of node:fs that is not an errno.
  if (wanted.result === 'ERR_FS_EISDIR') wanted.result = 'EISDIR';
  expect.soft(found, label).toEqual(wanted);
}

const opening = (flags) => async (files, path) => (await files.open(path, flags)).close();
const ON_A_PATH = {
  stat: (files, path) => files.stat(path),
  lstat: (files, path) => files.lstat(path),
  readFile: (files, path) => files.readFile(path, 'utf8'),
  writeFile: (files, path) => files.writeFile(path, 'new'),
  appendFile: (files, path) => files.appendFile(path, 'new'),
  readdir: (files, path) => files.readdir(path),
  opendir: async (files, path) => collect(await files.opendir(path)),
  mkdir: (files, path) => files.mkdir(path),
  'recursive mkdir': (files, path) => files.mkdir(path, { recursive: true }),
  rm: (files, path) => files.rm(path),
  'forced, recursive rm': (files, path) => files.rm(path, { recursive: true, force: true }),
  rmdir: (files, path) => files.rmdir(path),
  unlink: (files, path) => files.unlink(path),
  readlink: (files, path) => files.readlink(path),
  realpath: (files, path) => files.realpath(path),
  chmod: (files, path) => files.chmod(path, '750'),
  truncate: (files, path) => files.truncate(path, 3),
  utimes: (files, path) => files.utimes(path, 1, 2),
  symlink: (files, path) => files.symlink('text', path),
  'link to': (files, path, at) => files.link(at('file'), path),
  'rename from': (files, path, at) => files.rename(path, at('new')),
  'rename a file to': (files, path, at) => files.rename(at('file'), path),
  'rename a folder to': (files, path, at) => files.rename(at('empty'), path),
  'copyFile from': (files, path, at) => files.copyFile(path, at('new')),
  'copyFile to': (files, path, at) => files.copyFile(at('dir/sub/x'), path),
  'open r+': opening('r+'),
  'open wx': opening('wx'),
  'open O_NOFOLLOW': opening(O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW),
  'open O_DIRECTORY': opening(O_RDONLY | O_DIRECTORY),
  createReadStream: async (files, path) =>
    Buffer.concat(await files.createReadStream(path).toArray()),
};
const PATHS = [
  'file',
  'empty',
  'dir',
  'link',
  'dirlink',
  'dangling',
  'loop',
  'through',
  'none',
  'none/x',
  'file/',
  'dir/',
  'file/x/y',
  'loop/x',
  'n'.repeat(256),
];

test.each(Object.keys(ON_A_PATH))('%s, on each kind of path', async (name) => {
  for (const path of PATHS)
    await expectAlike((files, at) => ON_A_PATH[name](files, at(path), at), path.slice(0, 20));
});

/** Runs `use` on an open file, and then reads on, which shows where the position is. */
const withFile =
  (use, flags = 'r+') =>
  async (files, at) => {
    const file = await files.open(at('file'), flags);
    try {
      const results = [await use(file), await file.read(Buffer.alloc(2), 0, 2)];
      return JSON.stringify(
        results.map((result) => ({
          ...result,
          buffer: result?.buffer && Buffer.from(result.buffer).subarray(0, 8),
        })),
      );
    } finally {
      await file.close();
    }
  };
const closing = (stream) => new Promise((resolve) => stream.close(() => resolve(stream.closed)));

const FORMS = [
  withFile((file) => file.read()),
  withFile((file) => file.read({ buffer: Buffer.alloc(4), offset: 1, length: 2, position: 5 })),
  withFile((file) => file.read(Buffer.alloc(4), { offset: 1, position: 5 })),
  withFile((file) => file.read(Buffer.alloc(4), {})),
  withFile((file) => file.read(Buffer.alloc(4), 0, 4, -1)),
  withFile((file) => file.read(Buffer.alloc(4), null, null, null)),
  withFile((file) => file.read(new Uint16Array(2), 0, 4, 1)),
  withFile((file) => file.read(Buffer.alloc(4), 0, 5, 0)),
  withFile((file) => file.read(Buffer.alloc(4)), 'a'),
  withFile((file) => file.write(Buffer.from('abcd'), { offset: 1, length: 2, position: 4 })),
  withFile((file) => file.write(Buffer.from('abcd'), 0, 4, -1)),
  withFile((file) => file.write(Buffer.from('abcd'), null, null, null)),
  withFile((file) => file.write('6162', -1, 'hex')),
  withFile((file) => file.write('ab', 3)),
  withFile((file) => file.write('ab'), 'r'),
  withFile((file) => file.write('ab', 0), 'a+'),
  withFile((file) => file.chmod('600')),
  withFile(async (file) => ({ size: typeof (await file.stat({ bigint: true })).size })),
  (files, at) => files.mkdir(at('new'), 0o700),
  (files, at) => files.mkdir(at('new'), '700'),
  (files, at) => files.mkdir(at('new/a/b'), { recursive: true, mode: '750' }),
  (files, at) => files.chmod(at('file'), 'rwx'),
  (files, at) => files.writeFile(at('new'), 'ab', { mode: '600', flush: true }),
  (files, at) => files.writeFile(at('file'), 'ab', { flag: 'r+' }),
  (files, at) => files.writeFile(at('new'), '6162', 'hex'),
  (files, at) => files.readFile(at('new'), { flag: 'a+' }),
  (files, at) => files.readFile(at('file'), null),
  (files, at) => files.symlink('dir', at('new'), 'dir'),
  (files, at) => files.rename(at('dir'), at('dir/sub/in')),
  (files, at) => files.copyFile(at('file'), at('link'), COPYFILE_EXCL),
  (files, at) =>
    files
      .utimes(at('file'), '5', new Date(7000))
      .then(async () => (await files.stat(at('file'))).mtimeMs),
  async (files, at) => (await files.open(at('new'), 'xw', '640')).close(),
  (files, at) => files.readdir(at('dir'), { recursive: true }),
  (files, at) => files.readdir(at('dir'), { recursive: true, withFileTypes: true }),
  async (files, at) => collect(await files.opendir(at('dir'), { recursive: true })),
  async (files, at) => {
    const stream = files.createWriteStream(at('new'), { mode: '600' });
    stream.write('all of it');
    return [await closing(stream), await closing(stream)];
  },
  async (files, at) => {
    const stream = files.createReadStream(at('file'));
    await once(stream, 'ready');
    return closing(stream);
  },
];

test('each form of the arguments', async () => {
  for (const call of FORMS) await expectAlike(call, `form ${FORMS.indexOf(call)}`);
  expect(warnings).toEqual([]);
});
