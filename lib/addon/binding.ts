// Loads the addon, and declares what it exports.
import { join } from 'node:path';
import { SshError } from '../util/errors';
import type {
  AlgorithmLists,
  Jobs,
  NativeFailure,
  OperationName,
  SocketHandle,
} from './operations';

/**
 * A session's native I/O thread. It runs until `session.close`, a failure, or the end of this
 * Node.js environment.
 */
export interface IoThread {
  /**
   * Queues an operation. Its result arrives as a `done` or `fail` event with this id, or never for
   * id 0.
   */
  post(id: number, operation: OperationName, args: object): NativeFailure | undefined;
  /** Wakes the thread, so that it runs the operations that were posted. */
  flush(): void;
  keepAlive(on: boolean): void;
}

interface Addon {
  /**
   * Starts a thread. The callback gets the id, kind and value of each event in one flat array, and
   * must not throw.
   */
  IoThread: new (onEvents: (events: unknown[]) => void) => IoThread;
  /** With a `destination`, the bytes that the job gives are copied there, and their count is the result. */
  runJob<Name extends keyof Jobs>(
    name: Name,
    args: Jobs[Name][0],
    destination?: Buffer,
  ): Promise<Jobs[Name][1]>;
  /** Tries to load the system's Kerberos library, and tells whether that worked. */
  hasGssapi(): boolean;
  /** Opens two connected sockets, each for one operation. It throws a NativeFailure. */
  openSocketPair(): [SocketHandle, SocketHandle];
  openFileLimit: number;
  hasAesInstructions: boolean;
  supportedAlgorithms: AlgorithmLists;
  defaultAlgorithms: AlgorithmLists;
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it ships no types
const loadAddon = require('node-gyp-build') as (root: string) => Addon;

function load(): Addon {
  try {
    // This code runs from the bundle in dist/, so the package's root is one folder up.
    return loadAddon(join(__dirname, '..'));
  } catch (cause) {
    const reason = `its addon for ${process.platform}-${process.arch} did not load. Build it with \`npm rebuild libssh-ts\`; in a bundle, leave the package out, as with --external:libssh-ts`;
    throw new SshError('UNSUPPORTED', reason, { operation: 'libssh-ts', cause });
  }
}

export const addon = load();
