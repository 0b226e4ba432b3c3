// What we know of a server from its version line and its SFTP extensions. Every choice that depends
// on the kind of server is made from these two descriptions. docs/servers.md has the evidence.

export interface ServerProfile {
  /** Such as `SSH-2.0-OpenSSH_9.2`. Empty for a local SFTP server program. */
  versionLine: string;
  isOpenSsh: boolean;
  /**
   * When any command exits, this server (Dropbear) also closes the channels whose command has not
   * started yet.
   */
  closesIdleChannels: boolean;
  /** Commands probably run in a POSIX shell, so a transfer may ask it for a hash. */
  hasUnixShell: boolean;
  /**
   * How SCP finds out whether a path is a folder. `probes`: by further plain commands. `flags`: by -d
   * and -r in its one command, because tinysshd runs no second one, and ProFTPD keeps the flags of
   * the first. `plain`: it does not, because a network device may take neither.
   */
  scpStyle: 'probes' | 'flags' | 'plain';
  /** The command that starts the SFTP server, in place of the subsystem. */
  sftpCommand?: Buffer;
}

/** The command may run as another user or in a container, where the shell would see other files. */
export const withSftpCommand = (server: ServerProfile, sftpCommand?: Buffer): ServerProfile =>
  sftpCommand ? { ...server, sftpCommand, hasUnixShell: false } : server;

export function describeServer(versionLine: string): ServerProfile {
  const isOpenSsh = versionLine.includes('OpenSSH');
  const isDropbear = versionLine.includes('dropbear');
  const hasUnixShell = (isOpenSsh && !versionLine.includes('Windows')) || isDropbear;
  return {
    versionLine,
    isOpenSsh,
    closesIdleChannels: isDropbear,
    hasUnixShell,
    scpStyle:
      isOpenSsh || isDropbear || /AsyncSSH|paramiko|libssh-ts/.test(versionLine)
        ? 'probes'
        : /tinyssh|mod_sftp/.test(versionLine)
          ? 'flags'
          : 'plain',
  };
}

/** The order of SYMLINK's two paths. The draft has the link first, and OpenSSH its target. */
export type SymlinkOrder = 'linkpath-targetpath' | 'targetpath-linkpath';
/** The extension by which a server announces its SymlinkOrder. */
export const SYMLINK_ORDER_EXTENSION = 'symlink-order@rjk.greenend.org.uk';

export interface SftpProfile {
  /**
   * The server is a known one: OpenSSH's sftp-server behind sshd, or our own Server. These answer
   * in order, never reuse an open handle, report true sizes, and do not truncate a file that is
   * opened again.
   */
  isKnown: boolean;
  /**
   * Whether one file may have several handles, and be written in any order. `likely` has to be
   * tested first.
   */
  randomAccess: 'yes' | 'likely' | 'no';
  /** Undefined where the order has to be found by trying. */
  symlinkOrder?: SymlinkOrder;
  /** ProFTPD follows a link for LSTAT, and answers READLINK with the link's folder and text joined. */
  resolvesLinks: boolean;
  /** How many files and folders can safely be open at once, as far as that is known ahead. */
  maxOpenHandles: number;
}

/**
 * The first extensions that OpenSSH's sftp-server offers. Other servers have some of them, but not
 * in this order. An administrator may turn some off.
 */
const OPENSSH_EXTENSIONS = ['posix-rename', 'statvfs', 'fstatvfs', 'hardlink', 'fsync'].map(
  (name) => `${name}@openssh.com`,
);

function hasOpenSshExtensions(names: string[]): boolean {
  const offered = OPENSSH_EXTENSIONS.filter((name) => names.includes(name));
  return offered.length >= 3 && offered.every((name, index) => names[index] === name);
}

export function describeSftpServer(
  { versionLine, isOpenSsh }: ServerProfile,
  extensions: Readonly<Record<string, string>>,
): SftpProfile {
  // Dropbear and tinysshd run OpenSSH's sftp-server, but a gateway may only pass its greeting on.
  const looksLikeOpenSsh = hasOpenSshExtensions(Object.keys(extensions));
  const isOurs = versionLine.includes('libssh-ts') && 'limits@openssh.com' in extensions;
  const isKnown = isOurs || (isOpenSsh && looksLikeOpenSsh);
  const named = extensions[SYMLINK_ORDER_EXTENSION];
  const isNamed = named === 'linkpath-targetpath' || named === 'targetpath-linkpath';
  return {
    isKnown,
    randomAccess: isKnown ? 'yes' : looksLikeOpenSsh ? 'likely' : 'no',
    symlinkOrder: isNamed ? named : isKnown ? 'targetpath-linkpath' : undefined,
    resolvesLinks: versionLine.includes('mod_sftp'),
    // Erlang's server gives a third open file the handle of the second.
    maxOpenHandles: versionLine.includes('Erlang') ? 2 : Infinity,
  };
}

/**
 * For our Server: the order in which a client will send SYMLINK's paths. These clients keep to the
 * draft unless the server says that it is OpenSSH. All others do as OpenSSH does.
 */
export function symlinkOrderOfClient(versionLine: string): SymlinkOrder {
  return /^SSH-2\.0-(AsyncSSH|libssh_|ssh2js|WinSCP)/.test(versionLine)
    ? 'linkpath-targetpath'
    : 'targetpath-linkpath';
}
