import assert from 'node:assert/strict';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { copy, LocalFileTransfer, resumeCopy } from 'libssh-ts';
import {
  bothEnds,
  commandFor,
  contentsOf,
  hashOf,
  localFolder,
  MIB,
  options,
  rejects,
  runFile,
  sampleTree,
  sha256,
  stage,
} from './tools.mjs';

export const checks = {
  async 'SFTP: calls on files, and streams'(atEnd) {
    const { sftp, remote } = await bothEnds(atEnd);
    await sftp.mkdir(`${remote}/a/b`, { recursive: true });
    await sftp.writeFile(`${remote}/a/text`, 'one');
    await sftp.appendFile(`${remote}/a/text`, ' two');
    await rejects(sftp.writeFile(`${remote}/a/text`, '', { flag: 'wx' }), 'EEXIST');
    assert.equal(String(await buffer(sftp.createReadStream(`${remote}/a/text`))), 'one two');
    assert.deepEqual((await sftp.readdir(`${remote}/a`)).sort(), ['b', 'text']);
    const many = Array.from({ length: 2000 }, () => sftp.realpath(`${remote}/a/b`));
    assert.equal(new Set(await Promise.all(many)).size, 1);
    await rejects(sftp.stat(`${remote}/missing`), 'ENOENT');
  },

  async 'SFTP: a large file both ways, over an old one, and with holes'(atEnd) {
    const { sftp, remote, at } = await bothEnds(atEnd);
    await sftp.upload(at.file('sent', 24 * MIB), `${remote}/file`, { verify: true });
    await sftp.download(`${remote}/file`, at.file('back', 'old'), { connections: 2 });
    assert.equal(hashOf(at('back')), hashOf(at('sent')));
    const holes = Buffer.concat([Buffer.alloc(MIB), Buffer.from('x'), Buffer.alloc(MIB)]);
    await sftp.writeFile(`${remote}/holes`, holes);
    await sftp.download(`${remote}/holes`, at('back'), { sparse: true, inPlace: true });
    assert.equal(hashOf(at('back')), sha256(holes));
    await rejects(sftp.download(`${remote}/file`, at('missing/file')), 'ENOENT');
    assert.deepEqual(fs.readdirSync(at()).sort(), ['back', 'sent']);
  },

  async 'SFTP: a tree both ways, and again with update'(atEnd) {
    const { sftp, remote, at } = await bothEnds(atEnd);
    const how = { preserveTimes: true, update: true };
    await sftp.upload(sampleTree(at), `${remote}/tree`, how);
    await sftp.download(`${remote}/tree`, at('back'), how);
    assert.deepEqual(contentsOf(at('back')), contentsOf(at('tree')));
    assert.equal((await sftp.download(`${remote}/tree`, at('back'), how)).unchanged, 151);
    assert.equal((await sftp.upload(at('back'), `${remote}/tree`, how)).unchanged, 151);
  },

  async 'SCP: a tree both ways'(atEnd) {
    const { session, remote, at } = await bothEnds(atEnd);
    await session.scp.upload(sampleTree(at), `${remote}/tree`);
    await session.scp.download(`${remote}/tree`, at('back'));
    assert.deepEqual(contentsOf(at('back')), contentsOf(at('tree')));
  },

  async 'copy(): stopped and resumed, both ways'(atEnd) {
    const { remote, at } = await bothEnds(atEnd);
    const there = `127.0.0.1:${remote}/file`;
    for (const [from, to] of [
      [at.file('sent', 16 * MIB), there],
      [there, at('back')],
    ]) {
      const stop = new AbortController();
      const first = copy(from, to, {
        ...options,
        checkpoint: at('checkpoint'),
        bitsPerSecond: 40e6,
        signal: stop.signal,
        onProgress: ({ bytes }) => bytes > 2 * MIB && stop.abort(),
      });
      await rejects(first, 'ABORT_ERR');
      const { bytes } = await resumeCopy(at('checkpoint'), { ...options, bitsPerSecond: 1e10 });
      assert.ok(bytes > 0 && bytes < 15 * MIB, `it copied ${bytes} bytes`);
    }
    assert.equal(hashOf(at('back')), hashOf(at('sent')));
  },

  async 'copy(): wildcards, from server to server, and through a local program'(atEnd) {
    const { remote, sh, at } = await bothEnds(atEnd);
    for (const name of ['a.txt', 'b.txt', 'c.bin']) at.file(`from/${name}`, MIB);
    await copy(at('from', '*.txt'), `127.0.0.1:${remote}/first/`, options);
    await copy(`127.0.0.1:${remote}/first`, `localhost:${remote}/second`, options);
    assert.equal(await sh('ls second'), 'a.txt\nb.txt\n');
    const sftpServer = commandFor('netcat.mjs', stage.sftpPort);
    await copy(`any:${remote}/second/b.txt`, at(), { sftpServer });
    assert.equal(hashOf(at('b.txt')), hashOf(at('from/b.txt')));
  },

  async 'sshcp copies a tree'(atEnd) {
    const { remote, at } = await bothEnds(atEnd);
    const flags = ['-q', '-F', 'none', '-P', stage.port, '-i', at.file('key', stage.privateKey)];
    flags.push('-o', `UserKnownHostsFile="${at.file('known_hosts', stage.knownHostsLine)}"`);
    const there = `${stage.user}@127.0.0.1:${remote}/tree`;
    for (const operands of [
      [sampleTree(at), there],
      [there, at('back')],
    ]) {
      const result = await runFile('node_modules/libssh-ts/dist/sshcp.js', ...flags, ...operands);
      assert.deepEqual(result, { code: 0, output: '' });
    }
    assert.deepEqual(contentsOf(at('back')), contentsOf(at('tree')));
  },

  async 'LocalFileTransfer works on files'(atEnd) {
    const at = localFolder(atEnd);
    const files = new LocalFileTransfer(at());
    await files.connect();
    await files.mkdir('inside');
    await files.changeDir(at('inside'));
    for (const text of ['first', 'second']) await finished((await files.send('file')).end(text));
    await files.rename('file', '../moved');
    const listed = await files.list('..');
    assert.deepEqual(
      listed.map(({ name, type }) => `${type} ${name}`),
      ['directory inside', 'file moved'],
    );
    assert.equal(String(await buffer(await files.receive(listed[1].path))), 'second');
    await files.remove(at('moved'));
    assert.deepEqual(fs.readdirSync(at()), ['inside']);
  },
};
