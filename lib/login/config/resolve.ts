import { isIP } from 'node:net';
import { expandHome } from '../../local/paths';
import { abortable } from '../../util/abort';
import { SshError } from '../../util/errors';
import { agentSocket } from './channel-defaults';
import { checkedHost, checkedUser, type Destination } from './destination';
import type { Directives } from './directives';
import { ConfigReader, type IgnoredLine } from './reader';
import { expandText, isInMissingHome, type TokenSource } from './tokens';

/** The settings that ssh_config gives one host, as `ssh -G` prints them. */
export interface ResolvedConfig extends TokenSource {
  /** The keywords that are set. Paths and `%` tokens are expanded, except in `ProxyCommand`. */
  config: Directives;
  /** The lines that apply to the host and have no effect in this library. */
  ignored: IgnoredLine[];
}

async function canonicalName(host: string, config: Directives): Promise<string> {
  const isProxied = (config.ProxyCommand ?? config.ProxyJump ?? 'none') !== 'none';
  if (
    !config.CanonicalizeHostname ||
    isIP(host) ||
    (isProxied && config.CanonicalizeHostname !== 'always')
  )
    return host;
  if (host.endsWith('.')) return host.slice(0, -1);
  if (host.split('.').length - 1 > (config.CanonicalizeMaxDots ?? 1)) return host;
  const { lookup } = await import('node:dns/promises');
  for (const domain of config.CanonicalDomains ?? []) {
    const name = `${host}.${domain.toLowerCase().replace(/\.$/, '')}`;
    if (domain !== 'none' && (await lookup(`${name}.`).then(Boolean, () => false))) return name;
  }
  if (config.CanonicalizeFallbackLocal ?? true) return host;
  throw new SshError('ENOTFOUND', 'it is in none of the CanonicalDomains', {
    host,
    operation: 'resolve',
  });
}

function expandValues(source: TokenSource): void {
  const { config } = source;
  const path = (keyword: string, text: string): string =>
    expandText(keyword, expandHome(text), source);
  for (const keyword of [
    'IdentityFile',
    'CertificateFile',
    'UserKnownHostsFile',
    'GlobalKnownHostsFile',
  ] as const) {
    const paths = config[keyword]?.filter(
      (text) => text.toLowerCase() !== 'none' && !isInMissingHome(text),
    );
    if (paths) config[keyword] = paths.map((text) => path(keyword, text));
  }
  for (const keyword of ['IdentityAgent', 'ForwardAgent', 'RevokedHostKeys'] as const) {
    const text = config[keyword];
    if (typeof text !== 'string') continue;
    // Without a home folder there is no agent in it, but a list of revoked keys cannot be left out.
    if (keyword === 'RevokedHostKeys' || !isInMissingHome(text))
      config[keyword] = path(keyword, text);
    else if (keyword === 'IdentityAgent') config.IdentityAgent = 'none';
    else config.ForwardAgent = false;
  }
  // ProxyJump has only these tokens, so that the zone of an IPv6 address, as in %lo, stays.
  config.ProxyJump &&= config.ProxyJump.replace(/%[%hknpr]|\$\{[^}]*\}/g, (token) =>
    expandText('ProxyJump', token, source, true),
  );
  // Before OpenSSH 10, SetEnv had no tokens, so an unknown % sequence is kept as it is.
  config.SetEnv &&= Object.fromEntries(
    Object.entries(config.SetEnv).map(([name, value]) => [
      name,
      expandText(name, value, source, true),
    ]),
  );
}

/**
 * Resolves a destination through ssh_config. `given` holds the keywords of `sshOptions`, which win.
 * `options` are the session's.
 */
export async function resolveHost(
  destination: Destination,
  given: Directives,
  { config: file, agent }: { config?: string | false; agent?: string | false },
  signal: AbortSignal,
): Promise<ResolvedConfig> {
  const config = structuredClone(given);
  if (destination.port !== undefined) config.Port = destination.port;
  if (destination.user !== undefined) config.User = destination.user;
  const isUserGiven = config.User !== undefined;
  const reader = new ConfigReader(destination.host, config, signal);
  if (file !== false) await abortable(reader.read(file), signal);

  const name = checkedHost(reader.source.host);
  const host = await abortable(
    canonicalName(name.includes(':') ? name : name.toLowerCase(), config),
    signal,
  );
  if (file !== false && (reader.wantsFinalPass || config.CanonicalizeHostname))
    await abortable(reader.read(file, host), signal);

  config.HostKeyAlias &&= config.HostKeyAlias.toLowerCase();
  const source = {
    alias: destination.host,
    host,
    port: config.Port ?? 22,
    user: reader.source.user,
    config,
  };
  config.HostName = host;
  if (config.User !== undefined && !isUserGiven)
    source.user = config.User = expandText('User', config.User, source, true);
  checkedUser(source.user);
  expandValues(source);
  const ignored = [...reader.ignored.values()];
  if (reader.addKeysLine && config.AddKeysToAgent && !agentSocket(agent, config))
    ignored.push(reader.addKeysLine);
  return { ...source, ignored };
}
