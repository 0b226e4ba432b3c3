// All in which lib/ differs from one operating system or runtime to another is in this folder.
import type { ChildProcess, SpawnOptionsWithoutStdio } from 'node:child_process';
import type { Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { PathSyntax } from '../util/paths';
import { LINUX, MACOS } from './posix';
import { WINDOWS } from './windows';

export type Invocation = [program: string, args: string[], options: SpawnOptionsWithoutStdio];

export interface System {
  /** The rules of local paths. Inside lib/ they have forward slashes on every system. */
  paths: PathSyntax;
  /** Makes a user's path absolute. It keeps a slash or a dot at the end, which ask for a folder. */
  absolutePath(path: Buffer, workingFolder: string): Buffer;
  /** Converts a path that node:fs has returned. */
  fromSystemPath(path: Buffer): Buffer;
  /** Converts a path for node:fs. */
  toSystemPath(path: Buffer): string | Buffer;
  /** Whether an operand of a copy is local, although it may have a colon before any slash. */
  isLocalOperand(text: string): boolean;
  /** Replaces the names that ssh_config has for this system's files. `~` is not among them. */
  expandConfigPath(path: string): string;
  /** Matches the `~` that stands for the home folder. */
  homePrefix: RegExp;

  /** Whether files have Unix's permission bits. */
  hasModes: boolean;
  /** The mode that a server should see for a local file. */
  portableMode(stats: Stats): number;
  /** Opens a file that exists, and fails with ELOOP if its name is a link. */
  openUnlessLink(path: string | Buffer, flags: number): Promise<FileHandle>;
  /** The errors of a rename that another program causes by having the file open for a moment. */
  busyCodes: readonly string[];

  /** The folder of the machine's ssh_config and known hosts. */
  sshFolder: string;
  /** The agent's address where SSH_AUTH_SOCK is not set. */
  usualAgent?: string;
  /** Whether the addon can connect to a socket by its path. If not, node:net does it. */
  hasUnixSockets: boolean;

  terminal: { input: string; output: string; fatalSignals: readonly NodeJS.Signals[] };
  /** Runs a line in a shell: the user's own, or the one that every machine has. */
  shell(line: string, which: 'user' | 'standard', replacesShell?: boolean): Invocation;
  /** Matches the characters that are plain in host names, but not to this system's shell. */
  moreShellSyntax?: RegExp;
  /** How to give a command a terminal. Missing where no program of the system does that. */
  pseudoTerminal?: { run(script: string): Invocation; sttyDeviceFlag: string };
  /** The command that starts an interactive shell. */
  loginCommand: string;
  /** The options of spawn() that let signalFamily() reach a command's own children. */
  familyOptions: SpawnOptionsWithoutStdio;
  signalFamily(pid: number, signal: string): void;
  /** Ends a command that shell() has started with `replacesShell`. */
  hangUp(child: ChildProcess): void;
}

const base = process.platform === 'win32' ? WINDOWS : process.platform === 'darwin' ? MACOS : LINUX;

export const system: System = process.versions.deno
  ? // Deno takes no Buffer for a path.
    { ...base, toSystemPath: (path) => base.toSystemPath(path).toString() }
  : base;

/**
 * The descriptor of a socket or of a child's stdio, for the addon to duplicate. Only Node.js has one
 * to give, and not on Windows.
 */
export function descriptorOf(socket: object): number | undefined {
  if (process.platform === 'win32' || process.versions.bun || process.versions.deno)
    return undefined;
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd;
  return descriptor !== undefined && descriptor >= 0 ? descriptor : undefined;
}
