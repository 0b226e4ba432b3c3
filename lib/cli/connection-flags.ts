// The flags for connecting, which sshcp and sshbrowse share.
import type { SessionOptions, SshOptions } from '../index';
import { type Arguments, UsageError } from './arguments';

export const CONNECTION_FLAGS = [
  ['login', 'l', 'USER', 'the user, where an operand names none'],
  ['port', 'P', 'PORT', 'the port, where an operand names none'],
  ['config', 'F', 'FILE', 'the ssh_config, or none'],
  ['option', 'o', 'NAME=VALUE', 'as ssh -o'],
  ['identity', 'i', 'FILE', 'a private key'],
  ['jump', 'J', 'HOSTS', 'jump hosts, as ssh -J'],
  ['batch', '', '', 'never ask for anything'],
  ['cipher', 'c', 'LIST', 'ciphers'],
  ['mac', 'M', 'LIST', 'MACs'],
  ['compression', 'C', 'yes|no', 'compression (no)'],
  ['congestion', 'g', 'NAME', 'the TCP congestion algorithm'],
  ['nagle', 'N', '', "turn Nagle's algorithm on"],
  ['ipv4', '4', '', 'IPv4 only'],
  ['ipv6', '6', '', 'IPv6 only'],
] as const;

type ConnectionArguments = Pick<
  Arguments<(typeof CONNECTION_FLAGS)[number][0]>,
  'has' | 'all' | 'text' | 'read' | 'wholeNumber'
>;

/** The name and the value of each `-o`. */
export function optionLines(args: ConnectionArguments): [name: string, value: string][] {
  return args.all('option').map((line) => {
    const [, name = line, value] = /^\s*([^\s=]+)(?:\s*=\s*|\s+)(.+)$/s.exec(line) ?? [];
    if (value === undefined) throw new UsageError(`-o takes NAME=VALUE, not '${line}'`);
    return [name, value];
  });
}

function sshOptionsOf(args: ConnectionArguments): SshOptions {
  const compression = args.read('compression', 'yes or no', (text) =>
    /^(yes|zlib|zlib@openssh\.com)$/.test(text)
      ? 'yes'
      : /^(no|none)$/.test(text)
        ? 'no'
        : undefined,
  );
  const flags = {
    Ciphers: args.text('cipher'),
    MACs: args.text('mac'),
    Compression: compression,
    AddressFamily: args.has('ipv4') ? 'inet' : args.has('ipv6') && 'inet6',
    BatchMode: args.has('batch') && 'yes',
  };
  const options = new Map(
    Object.entries(flags).flatMap(([keyword, value]) => (value ? [[keyword, [value]]] : [])),
  );
  for (const [name, value] of optionLines(args)) {
    const keyword =
      [...options.keys()].find((known) => known.toLowerCase() === name.toLowerCase()) ?? name;
    options.set(keyword, [...(options.get(keyword) ?? []), value]);
  }
  return Object.fromEntries(options);
}

export function sessionOptionsFrom(args: ConnectionArguments): SessionOptions {
  if (args.has('ipv4') && args.has('ipv6')) throw new UsageError('-4 and -6 exclude each other');
  const config = args.text('config');
  return {
    user: args.read('login', 'a user name', (text, spelling) =>
      spelling === '-l' && /^\d+$/.test(text) ? undefined : text,
    ),
    port: args.wholeNumber('port', 1, 65535),
    config: config === 'none' ? false : config,
    sshOptions: sshOptionsOf(args),
    identity: args.has('identity') && args.all('identity'),
    jump: args.text('jump'),
    congestion: args.text('congestion'),
    noDelay: args.has('nagle') && false,
    password: process.env.MSCP_SSH_AUTH_PASSWORD,
    passphrase: process.env.MSCP_SSH_AUTH_PASSPHRASE,
  };
}
