// The agent and the environment variables that ssh_config gives each channel.
import { expandHome } from '../../local/paths';
import { system } from '../../system/system';
import { matchesPattern } from '../../util/ssh-patterns';
import type { Directives } from './directives';

const fromVariable = (value: string): string | undefined =>
  (value.startsWith('$') ? process.env[value.slice(1)] : value) || undefined;

/**
 * The path of the agent's socket, or undefined for no agent. `given` is the session's `agent`
 * option.
 */
export function agentSocket(
  given: string | false | undefined,
  { IdentityAgent = 'SSH_AUTH_SOCK' }: Directives,
): string | undefined {
  if (given !== undefined) return given ? expandHome(given) : undefined;
  if (IdentityAgent === 'none') return undefined;
  if (IdentityAgent !== 'SSH_AUTH_SOCK') return fromVariable(IdentityAgent);
  return fromVariable('$SSH_AUTH_SOCK') ?? system.usualAgent;
}

export function forwardedAgent(
  own: string | undefined,
  { ForwardAgent }: Directives,
): string | undefined {
  return typeof ForwardAgent === 'string'
    ? fromVariable(ForwardAgent)
    : ForwardAgent
      ? own
      : undefined;
}

export function sentEnvironment({ SendEnv = [], SetEnv }: Directives): Record<string, string> {
  const isSent = ([name]: [string, unknown]): boolean =>
    SendEnv.some((pattern) => matchesPattern(name, pattern));
  const sent =
    SendEnv.length > 0 ? (Object.entries(process.env).filter(isSent) as [string, string][]) : [];
  return { ...Object.fromEntries(sent), ...SetEnv };
}
