// Loads the addon, and declares what it exports.
import { join } from 'node:path';
import { SshError } from '../util/errors';
import type { AlgorithmLists, Jobs, NativeFailure, OperationName } from './operations';

/** A session's thread. It runs until `session.close`, a failure, or the end of this environment. */
export interface IoThread {
  /** The result comes as the event `done` or `fail` with this id; id 0 wants none. */
  post(id: number, operation: OperationName, args: object): NativeFailure | undefined;
  /** Wakes the thread for what was posted. */
  flush(): void;
  keepAlive(on: boolean): void;
}

interface Addon {
  /** The callback gets id, kind and value of each event, in one flat array. It must not throw. */
  IoThread: new (onEvents: (events: unknown[]) => void) => IoThread;
  runJob<Name extends keyof Jobs>(name: Name, args: Jobs[Name][0]): Promise<Jobs[Name][1]>;
  /** Loads the system's Kerberos library. */
  hasGssapi(): boolean;
  /** Non-blocking, and ours to close. It throws a NativeFailure. */
  openSocketPair(): [number, number];
  openFileLimit: number;
  hasAesInstructions: boolean;
  supportedAlgorithms: AlgorithmLists;
  defaultAlgorithms: AlgorithmLists;
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it ships no types
const loadAddon = require('node-gyp-build') as (root: string) => Addon;

function load(): Addon {
  try {
    // This runs in dist/.
    return loadAddon(join(__dirname, '..'));
  } catch (cause) {
    const reason = `its addon for ${process.platform}-${process.arch} did not load. Build it with \`npm rebuild libssh-ts\`; in a bundle, leave the package out, as with --external:libssh-ts`;
    throw new SshError('UNSUPPORTED', reason, { operation: 'libssh-ts', cause });
  }
}

export const addon = load();
