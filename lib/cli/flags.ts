// sshcp's flags and help.
import { describeFlags, GENERAL_FLAGS } from './arguments';
import { CONNECTION_FLAGS } from './connection-flags';

export const FLAGS = [
  ['connections', 'n', 'COUNT', 'the most connections (default: as many as help, up to 8)'],
  ['cpu-mask', 'm', 'HEX', 'the processors for their threads, such as 0xf0'],
  ['max-startups', 'u', 'COUNT', 'connections that may be starting at once (8)'],
  ['interval', 'I', 'SECONDS', 'the time between connection attempts (0)'],
  ['retries', '', 'COUNT', 'reconnections in a row that get nowhere (5)'],
  ['checkpoint', 'W', 'FILE', 'record the progress there, as the copy goes'],
  ['resume', 'R', 'FILE', 'go on from a checkpoint; it needs no operands'],
  ['dry-run', 'D', '', 'copy nothing; with -vv list files and chunks'],
  ['min-chunk', 's', 'SIZE', 'the least chunk (16M)'],
  ['max-chunk', 'S', 'SIZE', 'the largest chunk (size / connections / 4)'],
  ['requests', 'a', 'COUNT', 'SFTP requests in flight (as the link needs)'],
  ['request-size', 'b', 'SIZE', "the bytes in each (up to the server's limit)"],
  ['limit', 'L', 'RATE', 'bits a second over all connections, with k, m or g'],
  ['bind', 'B', 'ADDRESS,...', 'local addresses, used in turn'],
  ['verify', '', '', 'compare SHA-256 at both ends'],
  ['skip-existing', '', '', 'leave targets that exist'],
  ['update', '', '', 'leave targets that are up to date or newer'],
  ['mirror', '', '', 'also delete from a folder what its source lacks'],
  ['parents', '', '', 'make the missing folders above the target'],
  ['in-place', '', '', 'write each target itself, without a temporary file'],
  ['sparse', '', '', 'keep holes, and do not upload them'],
  ['random-access', '', 'yes|no', 'the server takes a file in parts, in any order'],
  ['preserve', 'p', '', 'keep times too; modes are always kept'],
  ['recursive', 'r', '', 'accepted: folders are always copied'],
  ['links', '', 'HOW', 'follow (default), copy or skip the links in a folder'],
  ...CONNECTION_FLAGS,
  ['legacy-scp', 'O', '', 'the SCP protocol, for a server without SFTP'],
  ['no-name-check', 'T', '', 'with -O, take names that were not asked for'],
  ['forward-agent', 'A', '', 'let the server use your agent'],
  ['through-here', '3', '', 'server to server through this machine (default)'],
  ['direct', '', '', 'server to server by running scp on the source'],
  ['sftp-server', '', 'PROGRAM', 'run this in place of connecting'],
  ['ssh-program', '', 'PROGRAM', 'connect by running this ssh, as scp -S does'],
  ['quiet', 'q', '', 'print errors only'],
  ['verbose', 'v', '', 'list files; twice, their chunks too'],
  ['debug', 'd', '', "libssh's log; more of it when repeated"],
  ...GENERAL_FLAGS,
] as const;

export type FlagName = (typeof FLAGS)[number][0];

export const USAGE = `usage: sshcp [options] source... target
       sshcp [options] -R checkpoint`;

function wrapped(names: string[]): string {
  return names.join(' ').replace(/\S.{0,76}(?: |$)/g, (line) => `  ${line.trimEnd()}\n`);
}

export function helpText({ ciphers, macs }: { ciphers: string[]; macs: string[] }): string {
  return `${USAGE}

Copies files and folders over several SSH connections. An operand is a local path,
[user@]host:[path], or an scp:// or sftp:// URI. Sources may have wildcards.

${describeFlags(FLAGS)}
MSCP_SSH_AUTH_PASSWORD and MSCP_SSH_AUTH_PASSPHRASE answer in your place.

Ciphers:
${wrapped(ciphers)}MACs:
${wrapped(macs)}`;
}
