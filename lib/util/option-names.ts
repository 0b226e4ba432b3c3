// What happens to an option that a call does not take. Ignoring it could copy a secret or replace a
// file, but released programs may pass harmless ones, and have to keep working.

/** Our names, each with what ssh2, ssh2-sftp-client, node-ssh, execa, fs-extra or node:fs calls it. */
const OTHER_NAMES: Record<string, string[]> = {
  user: ['username'],
  host: ['hostname'],
  identity: ['privateKeyPath'],
  timeout: ['readyTimeout'],
  hostKeyPolicy: ['hostVerifier'],
  log: ['debug'],
  socket: ['sock'],
  signal: ['abortSignal', 'cancelSignal'],
  input: ['stdin', 'inputFile'],
  check: ['reject'],
  env: ['execOptions'],
  filter: ['validate', 'exclude', 'include', 'ignore'],
  skipExisting: ['overwrite', 'clobber', 'noClobber', 'force', 'errorOnExist', 'ignoreExisting'],
  onProgress: ['step', 'tick', 'progress'],
  requestSize: ['chunkSize'],
  preserveTimes: ['preserve', 'preserveTimestamps'],
  symlinks: ['dereference', 'followSymlinks'],
  verify: ['checksum'],
  flag: ['flags'],
  flags: ['flag'],
};

/**
 * Options that limit what a call does. A call without the feature refuses them, because ignoring
 * one could do harm.
 */
const PROTECTIVE = [
  'dryRun',
  'skipExisting',
  'update',
  'verify',
  'filter',
  'symlinks',
  'mode',
  'readStreamOptions',
  'writeStreamOptions',
  'transferOptions',
];

const loosely = (name: string): string => name.replace(/[-_]/g, '').toLowerCase();

/** Our name for an option of another library. */
export function ourNameFor(name: string): string | undefined {
  return Object.keys(OTHER_NAMES).find((ours) => OTHER_NAMES[ours]!.includes(name));
}

const warned = new Set<string>();

/**
 * Returns the reason to refuse an option that is not among `known`. For a harmless one it warns,
 * once for each name, and returns undefined.
 */
export function judgeUnknownOption(
  name: string,
  value: unknown,
  known: string[],
): string | undefined {
  const ours = ourNameFor(name);
  if (ours && known.includes(ours)) return `is not an option of this call; use ${ours}`;
  const lookalike = known.find((each) => loosely(each) === loosely(name));
  if (lookalike && PROTECTIVE.includes(lookalike))
    return `is not an option of this call; use ${lookalike}`;
  if ((PROTECTIVE.includes(name) && value !== false) || ours === 'filter')
    return 'is not an option of this call, which would go ahead without its protection';
  if (!warned.has(name)) {
    const hint = lookalike ? `; use ${lookalike}` : '';
    process.emitWarning(`libssh-ts ignores the unknown option ${JSON.stringify(name)}${hint}`, {
      code: 'LIBSSH_TS_UNKNOWN_OPTION',
    });
  }
  warned.add(name);
  return undefined;
}
