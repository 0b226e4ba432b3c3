// From an address to a connected back end, with the questions that a login may need.
import {
  FileTransfer,
  FtpFileTransfer,
  resolveConfig,
  ScpFileTransfer,
  type SessionOptions,
  SftpFileTransfer,
} from '../index';
import type { Context } from './screens';

export const PROTOCOLS = ['sftp', 'scp', 'ftp', 'ftps'] as const;

/** What the form asks for, apart from the password. An empty field means the default. */
export interface Address {
  protocol: (typeof PROTOCOLS)[number];
  host: string;
  port: string;
  user: string;
  /** The folder to start in: the first of these that can be listed, or else the login folder. */
  folders: string[];
}

/** What the command's flags say. */
export interface Settings {
  ssh: SessionOptions;
  /** The certificates to trust for FTPS, in place of the system's. */
  ca?: Buffer;
  /** Never ask about a host key or for a secret. */
  isBatch: boolean;
}

const cancelled = (): Error => Object.assign(new Error('cancelled'), { code: 'ABORT_ERR' });

const bracketed = (host: string): string => (host.includes(':') ? `[${host}]` : host);

export const labelOf = ({ protocol, user, host, port }: Address): string =>
  `${protocol}://${user && `${user}@`}${bracketed(host)}${port && `:${port}`}`;

/** Reads `[user@]host[:path]` or a URL. Undefined if it is neither. */
export function parseAddress(
  text: string,
): (Partial<Address> & { hasPassword?: boolean }) | undefined {
  const [, scheme, rest = text] = /^(\w+):\/\/(.*)$/s.exec(text) ?? [];
  const pattern = scheme
    ? /^(?:([^/]*)@)?(\[[^\]]+\]|[^/:@]+)(?::(\d+))?(\/.*)?$/s
    : /^(?:([^:]*)@)?(\[[^\]]+\]|[^/:@]+)()(?::(.*))?$/s;
  const [, user = '', bare, port = '', path = ''] = pattern.exec(rest) ?? [];
  const protocol = PROTOCOLS.find((each) => each === scheme?.toLowerCase());
  if (!bare || (scheme && !protocol)) return undefined;
  const host = bare.replace(/^\[|\]$/g, '');
  if (!protocol) return { user, host, folders: path ? [path] : [] };
  try {
    // For scp a URL's path starts at the login folder, and for most file managers at the root.
    const folder = decodeURIComponent(path.slice(1));
    const folders = !folder ? [] : /^[/~]/.test(folder) ? [folder] : [folder, `/${folder}`];
    return {
      protocol,
      host,
      port,
      user: decodeURIComponent(user),
      folders,
      hasPassword: user.includes(':'),
    };
  } catch {
    return undefined;
  }
}

async function ftpFor(
  { address, settings, dialogs }: Context,
  typed: string,
): Promise<FileTransfer> {
  const { user } = address;
  const mustAsk = !typed && !settings.isBatch && !/^(|anonymous|ftp)$/.test(user);
  const password = mustAsk
    ? await dialogs.prompt(`Password for ${labelOf(address)}`, { isSecret: true })
    : typed;
  if (password === undefined) throw cancelled();
  return new FtpFileTransfer(labelOf({ ...address, user: '' }), {
    user: user || undefined,
    password: password || undefined,
    tls: settings.ca && { ca: settings.ca },
  });
}

async function sshFor(
  { address, settings, dialogs }: Context,
  typed: string,
  signal: AbortSignal,
): Promise<FileTransfer> {
  const Backend = address.protocol === 'scp' ? ScpFileTransfer : SftpFileTransfer;
  const options = {
    ...settings.ssh,
    host: address.host,
    port: Number(address.port) || undefined,
    user: address.user || undefined,
  };
  const server = await resolveConfig({ ...options, signal });
  if (settings.isBatch || server.config.BatchMode)
    return new Backend({ ...options, password: typed || undefined });

  /** The form's password is tried once, and never at a jump host. */
  const unused = new Map([[server.host, typed]]);
  const takeTyped = (host: string): string | undefined => {
    const password = unused.get(host);
    unused.delete(host);
    return password;
  };
  const again = (attempt: number): string => (attempt > 1 ? 'That was not accepted.' : '');
  return new Backend({
    ...options,
    password: (request) =>
      takeTyped(request.host) ||
      dialogs.prompt(`Password for ${request.user}@${request.host}`, {
        isSecret: true,
        text: again(request.attempt),
        signal: request.signal,
      }),
    passphrase:
      options.passphrase ??
      ((request) =>
        dialogs.prompt(`Passphrase for ${request.path ?? 'the key'}`, {
          isSecret: true,
          text: again(request.attempt),
          signal: request.signal,
        })),
    async keyboardInteractive(prompts, round) {
      const answers: string[] = [];
      for (const { prompt, echo } of prompts) {
        const text = [round.name, round.instruction, prompt].filter(Boolean).join('\n');
        const answer =
          (!echo && /password/i.test(prompt) && takeTyped(round.host)) ||
          (await dialogs.prompt(`${round.host} asks`, {
            text,
            isSecret: !echo,
            signal: round.signal,
          }));
        if (answer === undefined) throw cancelled();
        answers.push(answer);
      }
      return answers;
    },
    async confirmHostKey({ name, type, fingerprint, caveat, signal: unneeded }) {
      const text = [
        `The host ${name} is not known. Its ${type} key has the fingerprint`,
        fingerprint,
        caveat,
        'Trust it, and add it to known_hosts?',
      ];
      return (
        (await dialogs.choose(
          'New host key',
          text.filter(Boolean).join('\n'),
          { y: 'trust' },
          unneeded,
        )) === 'y'
      );
    },
  });
}

/** Connects to `context.address`. `password` is the form's, and may be empty. */
export async function connectTo(
  context: Context,
  password: string,
  signal: AbortSignal,
): Promise<FileTransfer> {
  const { address, dialogs, log } = context;
  if (!address.host) throw new Error('a host is needed');
  if (!/^\d*$/.test(address.port) || /^0+$/.test(address.port) || Number(address.port) > 65535)
    throw new Error('the port must be a number from 1 to 65535');
  const connect = async (): Promise<FileTransfer> => {
    const remote = await (address.protocol.startsWith('ftp') ? ftpFor : sshFor)(
      context,
      password,
      signal,
    );
    await remote.connect({ signal });
    return remote;
  };
  const remote = await dialogs.busy(`Connecting to ${labelOf(address)}`, connect());
  log.add(
    `Connected to ${labelOf(address)}${address.protocol === 'ftp' ? ', without encryption' : ''}`,
  );
  return remote;
}
