import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { nameToBytes } from '../util/name-encoding';
import { POSIX_PATHS, resolve } from '../util/paths';
import type { System } from './system';

/** The user's own shell, or /bin/sh for a service account that has none. */
function userShell(): string {
  const shell = process.env.SHELL;
  return !shell || /\/(nologin|false)$/.test(shell) ? '/bin/sh' : shell;
}

export const LINUX: System = {
  paths: POSIX_PATHS,
  absolutePath: (path, workingFolder) => resolve(nameToBytes(workingFolder), path),
  fromSystemPath: (path) => path,
  toSystemPath: (path) => path,
  isLocalOperand: () => false,
  expandConfigPath: (path) => path,
  homePrefix: /^~(?=\/|$)/,

  hasModes: true,
  portableMode: ({ mode }) => mode,
  openUnlessLink: (path, flags) => open(path, flags | constants.O_NOFOLLOW),
  busyCodes: [],

  sshFolder: '/etc/ssh',
  hasUnixSockets: true,

  terminal: {
    input: '/dev/tty',
    output: '/dev/tty',
    fatalSignals: ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM'],
  },
  shell: (line, which, replacesShell) => [
    which === 'user' ? userShell() : '/bin/sh',
    ['-c', replacesShell ? `exec ${line}` : line],
    {},
  ],
  pseudoTerminal: {
    run: (script) => ['script', ['-qefc', script, '/dev/null'], {}],
    sttyDeviceFlag: '-F',
  },
  loginCommand: 'exec /bin/sh',
  familyOptions: { detached: true },
  signalFamily: (pid, signal) => process.kill(-pid, signal),
  hangUp: (child) => void child.kill('SIGHUP'),
};

/** The invisible characters that HFS+ leaves out when it compares names. */
const IGNORED = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;

export const MACOS: System = {
  ...LINUX,
  paths: {
    ...POSIX_PATHS,
    nameProblem: (name) => (isUtf8(name) ? undefined : 'macOS takes only names in UTF-8'),
    foldName: (name) =>
      name
        .toString()
        .replace(IGNORED, '')
        .normalize('NFD')
        .toLowerCase()
        .toUpperCase()
        .normalize('NFD'),
  },
  pseudoTerminal: {
    // BSD's script refuses a socket as its stdin, which is what Node.js gives a child.
    run: (script) => [
      '/bin/bash',
      ['-c', 'exec script -q /dev/null /bin/sh -c "$0" < <(exec cat 2>&- 3>&-)', script],
      {},
    ],
    sttyDeviceFlag: '-f',
  },
};
