export { AuthenticationError, CommandError, HostKeyError, SftpError, SshError } from './errors';
export { connect, Session } from './session/session';

export type {
  Credentials,
  KeyboardInteractive,
  Prompt,
  Secret,
  SecretRequest,
} from './auth/credentials';
export type { ExitStatus } from './channel/core';
export type { ExecOptions, ExecResult } from './command/exec';
export type { RemoteProcess } from './command/process';
export type { Command, SpawnOptions } from './command/spawn';
export type { SshOptions } from './config/keywords';
export type { NegotiatedAlgorithms, SftpLimits } from './engine/addon';
export type { LogLevel, SessionOptions } from './session/options';
export type { SessionState } from './session/session';
export type { AioRequest } from './sftp/aio';
export type { SftpFile } from './sftp/file';
export type { Sftp } from './sftp/sftp';
export type { Stats } from './sftp/stats';
export type { Progress, TransferOptions, TransferResult } from './transfer/job';
export type { HostKeyInfo, HostKeyPolicy, HostKeyStatus } from './trust/host-trust';
