import { constants } from 'node:fs';
import { lstat, open } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { SshError } from '../util/errors';
import type { System } from './system';
import {
  absoluteWindowsPath,
  fromWindowsPath,
  isWindowsOperand,
  toWindowsPath,
  WINDOWS_PATHS,
} from './windows-paths';

const PROGRAM_DATA = process.env.ProgramData ?? 'C:\\ProgramData';

export const WINDOWS: System = {
  paths: WINDOWS_PATHS,
  absolutePath: (path, workingFolder) =>
    Buffer.from(absoluteWindowsPath(path.toString(), workingFolder)),
  fromSystemPath: (path) => Buffer.from(fromWindowsPath(path.toString())),
  // Node.js allows a path longer than 260 characters only if it is a string.
  toSystemPath: (path) => toWindowsPath(path.toString()),
  isLocalOperand: isWindowsOperand,
  expandConfigPath: (path) =>
    /^(\/dev\/null|nul)$/i.test(path)
      ? '\\\\.\\nul'
      : path.replace(/^__PROGRAMDATA__/, () => PROGRAM_DATA),
  homePrefix: /^~(?=[/\\]|$)/,

  hasModes: false,
  // Node.js reports 666 for every file and folder, or 444 for one that is read-only.
  portableMode: (stats) =>
    (stats.mode & constants.S_IFMT) |
    (stats.isSymbolicLink() ? 0o777 : stats.isDirectory() ? 0o755 : stats.mode & 0o644),
  // There is no O_NOFOLLOW, so the open file is compared with what has the name.
  async openUnlessLink(path, flags) {
    const named = await lstat(path, { bigint: true });
    if (!named.isSymbolicLink()) {
      const file = await open(path, flags);
      const opened = await file.stat({ bigint: true }).catch(() => undefined);
      if (opened?.ino === named.ino) return file;
      await file.close();
    }
    throw new SshError('ELOOP', 'a link is in the way, and is not followed', { path });
  },
  // Virus scanners and indexers open each new file.
  busyCodes: ['EPERM', 'EACCES', 'EBUSY'],

  sshFolder: `${PROGRAM_DATA}\\ssh`,
  usualAgent: '\\\\.\\pipe\\openssh-ssh-agent',
  hasUnixSockets: false,

  terminal: { input: '\\\\.\\CONIN$', output: '\\\\.\\CONOUT$', fatalSignals: ['SIGINT'] },
  shell: (line) => [
    process.env.ComSpec ?? 'cmd.exe',
    ['/d', '/s', '/c', `"${line}"`],
    { windowsVerbatimArguments: true, windowsHide: true },
  ],
  moreShellSyntax: /%/,
  loginCommand: 'cmd.exe /q',
  familyOptions: {},
  // Windows has no signals, so each of them ends the programs.
  signalFamily(pid) {
    const { execFile } = createRequire(__filename)(
      'node:child_process',
    ) as typeof import('node:child_process');
    execFile('taskkill', ['/f', '/t', '/pid', String(pid)], { windowsHide: true }, () => {});
  },
  // cmd.exe stays as the command's parent.
  hangUp(child) {
    if (child.exitCode === null) this.signalFamily(child.pid!, 'SIGHUP');
  },
};
