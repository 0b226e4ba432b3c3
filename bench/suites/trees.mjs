import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { account } from '../../test/support/sshd.mjs';
import { nodeClient, rsync, sshcp } from '../contestants.mjs';
import { checkCopy, checking, MIB, sampleFile, sampleModules, sampleTree } from '../files.mjs';

async function smallFiles(report, { far, folder }, direction) {
  const title = `${direction} 1,000 files of 4 KiB, relay at 50 ms`;
  if (!report.wants(title)) return;
  const tree = sampleTree(folder, 1000, 20);
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, far, tree),
    'ssh2-sftp-client': nodeClient('ssh2-sftp-client', direction, far, tree),
    rsync: rsync(direction, far, tree),
  };
  const result = await report.contest(title, contestants, { after: () => checkCopy(tree) });
  report.atLeast('against ssh2-sftp-client', result['ssh2-sftp-client'].ratio, 10);
  report.atMost("our time over rsync's", 1 / result.rsync.ratio, 1.25);
}

async function largeTree(report, { near, folder }, direction) {
  const title = `${direction} 100,000 files, no delay`;
  if (!report.wants(title)) return;
  const timeOf = async (name, files) => {
    const tree = sampleTree(folder, files, files / 100);
    const contestants = { 'libssh-ts': nodeClient('libssh-ts', direction, near, tree) };
    return (await report.contest(name, contestants, { after: () => checkCopy(tree), runs: 1 }))[
      'libssh-ts'
    ];
  };
  const tenth = await timeOf(title.replace('100,', '10,'), 10_000);
  const whole = await timeOf(title, 100_000);
  report.atMost('time over that of a tenth', whole.time / tenth.time, 11);
  report.limit('peakMiB', 300);
}

async function againstRsync(report, title, direction, server, tree, most) {
  const contestants = {
    'libssh-ts': nodeClient('libssh-ts', direction, server, tree),
    rsync: rsync(direction, server, tree),
  };
  const result = await report.contest(title, contestants, checking(tree));
  report.atMost("our time over rsync's", 1 / result.rsync.ratio, most);
}

async function manySmallFiles(report, { near, folder }, direction) {
  const title = `${direction} 20,000 files of 4 KiB, no delay`;
  if (!report.wants(title)) return;
  const most = direction === 'download' ? 1.25 : 1.5;
  await againstRsync(report, title, direction, near, sampleTree(folder, 20_000, 200), most);
  report.limit('busy', 30);
}

async function modules(report, { near, folder }, direction) {
  const title = `${direction} node_modules, no delay`;
  if (report.wants(title))
    await againstRsync(report, title, direction, near, sampleModules(folder), 1.25);
}

async function unchangedModules(report, { far, folder }, direction) {
  const title = `sshcp --update, ${direction} node_modules unchanged, relay at 50 ms`;
  if (!report.wants(title)) return;
  const { from, to: parent } = sampleModules(folder);
  const to = path.join(parent, path.basename(from));
  fs.mkdirSync(parent);
  execFileSync('cp', ['-a', from, to]);
  execFileSync('chown', ['-hR', `${account.uid}:${account.gid}`, parent]);
  const contestants = {
    sshcp: sshcp(direction, far, { from, to: parent }, '-p', '--update', '--links', 'copy'),
    rsync: rsync(direction, far, { from, to }, '-rlptu'),
  };
  const result = await report.contest(title, contestants);
  checkCopy({ from, to });
  fs.rmdirSync(parent);
  report.atMost("our time over rsync's", 1 / result.rsync.ratio, 1.5);
}

async function middlingFiles(report, { far, folder }, direction) {
  const title = `${direction} 128 files of 2 MiB, relay at 50 ms`;
  if (!report.wants(title)) return;
  const sources = {
    tree: sampleTree(folder, 128, 4, 2 * MIB),
    'one file': sampleFile(folder, 256),
  };
  const contestants = Object.fromEntries(
    Object.entries(sources).map(([name, source]) => [
      name,
      nodeClient('libssh-ts', direction, far, source),
    ]),
  );
  const result = await report.contest(title, contestants, {
    before: checking(sources.tree).before,
    after: (_, name) => checkCopy(sources[name]),
  });
  report.atMost('over the time of one file of 256 MiB', 1 / result['one file'].ratio, 1.3);
}

export async function trees(report, setting) {
  for (const contest of [
    manySmallFiles,
    modules,
    unchangedModules,
    smallFiles,
    middlingFiles,
    largeTree,
  ])
    for (const direction of ['download', 'upload']) await contest(report, setting, direction);
}
