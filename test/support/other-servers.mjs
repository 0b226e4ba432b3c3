// Real SFTP servers besides OpenSSH's, on loopback and without privileges. Each starts in `home`.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { serversFolder } from '../../scripts/setup/other-servers.mjs';
import { findTool } from '../../scripts/setup/tools.mjs';
import {
  account,
  describeServer,
  keygen,
  listen,
  makeAccount,
  reachable,
  startSshd,
  tool,
  toolEnv,
  USER,
  writeOwned,
} from './sshd.mjs';

const HOST = '127.0.0.1';
/** Debian's own, which finds Debian's modules. */
export const PYTHON = '/usr/bin/python3';
export const pythonScript = (name) => path.join(import.meta.dirname, 'python', name);

const unpacked = (relative = '') => path.join(reachable(serversFolder), relative);
const program = (name) => findTool(name, unpacked());

export const pythonEnv = () => ({
  ...toolEnv(unpacked()),
  PYTHONPATH: unpacked('usr/lib/python3/dist-packages'),
  PYTHONWARNINGS: 'ignore',
  PYTHONDONTWRITEBYTECODE: '1',
});

/** `describe` gets the account and its keys, and gives the program to run. */
async function start(describe) {
  const user = makeAccount();
  const hostKey = keygen(path.join(user.folder, 'host'));
  fs.chownSync(hostKey.file, account.uid, account.gid);
  const how = describe({
    ...user,
    hostKey: hostKey.file,
    keys: `${user.home}/.ssh/authorized_keys`,
  });
  const env = { ...user.env, ...pythonEnv(), HOME: user.home, LANG: 'C.UTF-8', ...how.env };
  const server = await listen({ ready: /listening/i, ...how, env, host: HOST, cwd: user.home });
  return describeServer(user, server, HOST, [hostKey.publicKey]);
}

const startPython = (name, ...more) =>
  start(({ write, hostKey, keys }) => {
    const script = write(name, fs.readFileSync(pythonScript(name)));
    return { program: PYTHON, args: (port) => [script, port, hostKey, keys, ...more] };
  });

export const startAsyncSsh = ({ rekeyBytes = 1 << 30 } = {}) =>
  startPython('asyncssh_server.py', rekeyBytes);

export const startParamiko = () => startPython('paramiko_server.py');

export const startRclone = () =>
  start(({ folder, home, hostKey, keys }) => ({
    program: program('rclone'),
    args: (port) => [
      ...['serve', 'sftp', home, '--addr', `${HOST}:${port}`, '--key', hostKey],
      ...['--authorized-keys', keys, '--config', '/dev/null', '--cache-dir', `${folder}/cache`],
      // The tests change files behind its back.
      ...['--dir-cache-time', '0s'],
    ],
  }));

/** `directives` are further lines of its configuration. */
export const startProftpd = (...directives) =>
  start(({ folder, home, write, hostKey, identity, env }) => {
    const exported = execFileSync(tool('ssh-keygen'), ['-e', '-f', `${identity}.pub`], {
      env: toolEnv(),
    });
    const users = writeOwned(
      `${folder}/users`,
      `${USER}:*:${account.uid}:${account.gid}::${home}:/bin/sh\n`,
      0o600,
    );
    const lines = (port) => [
      `ModulePath ${unpacked('usr/lib/proftpd')}`,
      'LoadModule mod_sftp.c',
      ...[
        `DefaultAddress ${HOST}`,
        `Port ${port}`,
        'SocketBindTight on',
        'UseIPv6 off',
        'UseReverseDNS off',
      ],
      ...[
        `User ${USER}`,
        'Group testers',
        `AuthUserFile ${users}`,
        'AuthOrder mod_auth_file.c',
        'RequireValidShell off',
      ],
      ...[
        `PidFile ${folder}/pid`,
        `ScoreboardFile ${folder}/scoreboard`,
        'ControlsEngine off',
        'DelayTable none',
      ],
      ...[
        'WtmpLog off',
        'TransferLog none',
        'AllowOverwrite on',
        'SFTPEngine on',
        `SFTPHostKey ${hostKey}`,
      ],
      `SFTPAuthorizedUserKeys file:${write('keys', exported)}`,
      ...directives,
    ];
    return {
      program: program('proftpd'),
      args: (port) => ['--nodaemon', '--config', write('proftpd.conf', lines(port).join('\n'))],
      ready: /standalone mode STARTUP/,
      env: { LD_PRELOAD: env.LD_PRELOAD },
    };
  });

export const startErlang = () =>
  start(({ folder, home, hostKey }) => {
    writeOwned(`${folder}/ssh_host_ed25519_key`, fs.readFileSync(hostKey), 0o600);
    const root = unpacked('usr/lib/erlang');
    const binaries = path.join(
      root,
      fs.readdirSync(root).find((name) => name.startsWith('erts-')),
      'bin',
    );
    const options = `[{system_dir, "${folder}"}, {user_dir, "${home}/.ssh"}, {subsystems, [ssh_sftpd:subsystem_spec([{cwd, "${home}"}])]}]`;
    const script = (port) =>
      `ssh:start(), {ok, _} = ssh:daemon(loopback, ${port}, [inet | ${options}]), io:put_chars(standard_error, "listening\\n").`;
    return {
      program: `${binaries}/erlexec`,
      args: (port) => ['+S', '1', '+sbwt', 'none', '-noinput', '-eval', script(port)],
      env: { ROOTDIR: root, BINDIR: binaries, EMU: 'beam', PROGNAME: 'erl' },
    };
  });

/** It runs behind OpenSSH, and so behind OpenSSH's version line. */
export const startGesftp = () =>
  startSshd({ config: { Subsystem: `sftp ${program('gesftpserver')}` } });
