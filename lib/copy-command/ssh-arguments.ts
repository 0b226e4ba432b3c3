// The command line of the user's own ssh, for `sshProgram`.
import { expandHome } from '../local/paths';
import type { Destination } from '../login/config/destination';
import { quoteArgument } from '../login/config/values';
import * as check from '../util/validate';
import type { CopyOptions } from './options';

/** What scp also overrides in the user's config, because it would disturb a copy. */
const FOR_COPYING = {
  ClearAllForwardings: 'yes',
  ForwardX11: 'no',
  PermitLocalCommand: 'no',
  RemoteCommand: 'none',
  RequestTTY: 'no',
};

/** Refuses the options that a command line cannot carry, so that none is silently dropped. */
export function checkForSshProgram(options: CopyOptions): void {
  const unfit = {
    password: options.password,
    passphrase: options.passphrase,
    privateKey: options.privateKey,
    keyboardInteractive: options.keyboardInteractive,
    confirmHostKey: options.confirmHostKey,
    hostKeyFingerprint: options.hostKeyFingerprint,
    hostKeyPolicy: typeof options.hostKeyPolicy === 'function',
    jump: typeof options.jump === 'object',
    certificate: [options.certificate ?? []]
      .flat()
      .some((path) => typeof path !== 'string' || /-cert-v01@openssh\.com\s/.test(path)),
    congestion: options.congestion,
    noDelay: options.noDelay === false,
    cpus: options.cpus,
    sftpServer: options.sftpServer,
  };
  const [name] = Object.entries(unfit).find(([, value]) => value) ?? [];
  if (name)
    throw check.invalidValue(`options.${name}`, 'cannot be passed on to options.sshProgram');
  for (const [keyword, values] of Object.entries(options.sshOptions ?? {})) {
    const label = `options.sshOptions.${keyword}`;
    if (!/^[a-z]\w*$/i.test(keyword)) throw check.invalidValue(label, 'is no keyword');
    for (const value of [values ?? []].flat())
      if (typeof value !== 'number' && typeof value !== 'boolean') check.text(value, label);
  }
}

const quoted = (path: string): string => quoteArgument(expandHome(path).replaceAll('%', '%%'));

/**
 * Returns the program and its flags. The caller adds `--`, the host and the command. `turn` counts
 * the connections, for `bindAddresses`.
 */
export function sshArguments(options: CopyOptions, server: Destination, turn: number): string[] {
  const { config, knownHosts, hostKeyPolicy, agent, timeout, bindAddresses, jump } = options;
  const { user = options.user, port = options.port } = server;
  const paths = (given: unknown): string[] => ([given ?? []].flat() as string[]).map(quoted);
  // In ssh the first value wins, as the options win over sshOptions here.
  const settings = [
    {
      IdentityFile: paths(options.identity),
      CertificateFile: paths(options.certificate),
      UserKnownHostsFile: knownHosts && paths(knownHosts).join(' '),
      GlobalKnownHostsFile: knownHosts && '/dev/null',
      StrictHostKeyChecking: hostKeyPolicy && (hostKeyPolicy === 'strict' ? 'yes' : 'accept-new'),
      IdentityAgent: agent === false ? 'none' : paths(agent),
      ConnectTimeout: timeout && timeout < 2 ** 31 ? Math.ceil(timeout / 1000) : undefined,
      BindAddress: bindAddresses?.[turn % bindAddresses.length],
      ProxyJump: jump as string | undefined,
      LogLevel: options.log && options.logLevel && options.interactive ? 'DEBUG' : undefined,
    },
    options.sshOptions ?? {},
    {
      ...FOR_COPYING,
      ForwardAgent: options.forwardAgent ? 'yes' : 'no',
      BatchMode: options.interactive ? undefined : 'yes',
    },
  ];
  const written = (value: unknown): string =>
    typeof value === 'boolean' ? (value ? 'yes' : 'no') : String(value);
  return [
    ...[options.sshProgram!].flat(),
    ...(config === undefined ? [] : ['-F', config ? expandHome(config) : 'none']),
    ...(port === undefined ? [] : ['-p', String(port)]),
    ...(user === undefined ? [] : ['-l', user]),
    ...settings
      .flatMap((group) => Object.entries<unknown>(group))
      .flatMap(([name, values]) =>
        [values ?? []].flat().map((value) => `-o${name}=${written(value)}`),
      ),
  ];
}
