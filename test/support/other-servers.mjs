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
  PASSWORD_HASH,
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

function proftpd({ folder, home, write, env }, directives) {
  const users = writeOwned(
    `${folder}/users`,
    `${USER}:${PASSWORD_HASH}:${account.uid}:${account.gid}::${home}:/bin/sh\n`,
    0o600,
  );
  const lines = (port) => [
    `ModulePath ${unpacked('usr/lib/proftpd')}`,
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
    ...['WtmpLog off', 'TransferLog none', 'AllowOverwrite on'],
    ...directives,
  ];
  return {
    program: program('proftpd'),
    args: (port) => ['--nodaemon', '--config', write('proftpd.conf', lines(port).join('\n'))],
    ready: /standalone mode STARTUP/,
    env: { LD_PRELOAD: env.LD_PRELOAD },
  };
}

/** `directives` are further lines of its configuration. */
export const startProftpd = (...directives) =>
  start((user) => {
    const exported = execFileSync(tool('ssh-keygen'), ['-e', '-f', `${user.identity}.pub`], {
      env: toolEnv(),
    });
    const keys = `SFTPAuthorizedUserKeys file:${user.write('keys', exported)}`;
    return proftpd(user, [
      'LoadModule mod_sftp.c',
      'SFTPEngine on',
      `SFTPHostKey ${user.hostKey}`,
      keys,
      ...directives,
    ]);
  });

/** ProFTPD for FTP. With `tls`, which is 'explicit' or 'implicit', it demands that, and the result has its `ca`. */
export async function startFtp({ tls, directives = [] } = {}) {
  let ca;
  const server = await start((user) => {
    if (!tls) return proftpd(user, directives);
    const [key, cert] = ['key', 'cert'].map((name) =>
      writeOwned(`${user.folder}/${name}.pem`, '', 0o600),
    );
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:${HOST}`;
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], {
      stdio: 'ignore',
    });
    ca = fs.readFileSync(cert);
    return proftpd(user, [
      ...['LoadModule mod_tls.c', 'TLSEngine on', 'TLSRequired on'],
      ...[`TLSECCertificateFile ${cert}`, `TLSECCertificateKeyFile ${key}`],
      ...(tls === 'implicit' ? ['TLSOptions UseImplicitSSL'] : []),
      ...directives,
    ]);
  });
  return { ...server, ca, url: `ftp${tls ? 's' : ''}://${USER}@${HOST}:${server.port}` };
}

/** vsftpd has no MLSD, and gives no reasons. Without privileges it has only the anonymous user. */
export async function startVsftpd() {
  const yes =
    'listen run_as_launching_user anonymous_enable write_enable anon_upload_enable anon_mkdir_write_enable anon_other_write_enable';
  const server = await start(({ home, write }) => {
    const settings = [
      ...yes.split(' ').map((name) => `${name}=YES`),
      `listen_address=${HOST}`,
      `anon_root=${home}`,
    ];
    const more = [
      'anon_umask=022',
      'anon_world_readable_only=NO',
      'seccomp_sandbox=NO',
      'ftp_username=tester',
    ];
    // It prints nothing when it listens.
    const script =
      '"$0" "$1" & trap "kill $!" TERM; until ss -Hltn "sport = $2" | grep -q .; do sleep 0.02; done; echo listening >&2; wait';
    return {
      program: '/bin/sh',
      args: (port) => [
        '-c',
        script,
        program('vsftpd'),
        write('vsftpd.conf', [...settings, ...more, `listen_port=${port}`].join('\n')),
        port,
      ],
    };
  });
  return { ...server, url: `ftp://${HOST}:${server.port}` };
}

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
