export {
  AuthenticationError,
  CommandError,
  HostKeyError,
  SftpError,
  SshError,
  TransferError,
} from './errors';
export { isGssapiAvailable } from './auth/gssapi';
export { copy, resumeCopy } from './copy/copy';
export { FileTransfer } from './file-transfer/file-transfer';
export { LocalFileTransfer } from './file-transfer/local';
export { ScpFileTransfer } from './file-transfer/scp';
export { SftpFileTransfer } from './file-transfer/sftp';
export { Key } from './keys/key';
export { formatScpMode, parseScpMode } from './scp/handle';
export { DemoServer } from './server/demo-server';
export { Server } from './server/server';
export { FolderFileSystem } from './server/sftp/folder';
export { supportedAlgorithms } from './session/algorithms';
export { connect, Session } from './session/session';
export { resolveConfig } from './session/settings';

export type {
  Credentials,
  KeyboardInteractive,
  Prompt,
  Secret,
  SecretRequest,
} from './auth/credentials';
export type { GssapiOptions } from './auth/gssapi';
export type { AuthMethods, AuthOptions, AuthResult } from './auth/methods';
export type { Channel } from './channel/channel';
export type { PtyOptions } from './channel/pty';
export type { ShellOptions } from './command/shell';
export type { Address, ListenAddress } from './forward/address';
export type { Forward } from './forward/forward';
export type { ConnectionHandler } from './forward/remote';
export type { TunnelSocket } from './forward/tunnel';
export type { ExitStatus } from './channel/core';
export type { ExecOptions, ExecResult } from './command/exec';
export type { RemoteProcess } from './command/process';
export type { Command, SpawnOptions } from './command/start';
export type { CopyOptions, CopyResult } from './copy/options';
export type { Directives, SshOptions } from './config/keywords';
export type { IgnoredLine } from './config/reader';
export type { ResolvedConfig } from './config/resolve';
export type { NegotiatedAlgorithms, SftpLimits, StatsFs } from './engine/addon';
export type { FileEntry } from './file-transfer/entry';
export type { BackEndSendOptions, SendOptions } from './file-transfer/sending';
export type { Certificate } from './keys/certificate';
export type {
  ExportKeyOptions,
  GenerateKeyOptions,
  ParseKeyOptions,
  SaveKeyOptions,
  SignatureOptions,
} from './keys/key';
export type { HashAlgorithm } from './keys/public-key';
export type { ScpHandle, ScpRequest, ScpTimes } from './scp/handle';
export type { Scp, ScpDownloadOptions, ScpOpenOptions, ScpUploadOptions } from './scp/scp';
export type { ServerConnection } from './server/connection';
export type { DemoServerOptions } from './server/demo-server';
export type {
  LoginMethod,
  LoginRequest,
  LoginVerdict,
  Program,
  ProgramRequest,
  ServerLimits,
  ServerOptions,
  SessionRequest,
} from './server/options';
export type { ServerSession } from './server/session';
export type {
  AttributeChanges,
  FileAttributes,
  FolderEntry,
  SftpFileSystem,
  SftpServerFile,
} from './server/sftp/file-system';
export type { FolderOptions } from './server/sftp/folder';
export type { LogLevel, SessionOptions } from './session/options';
export type { SessionState } from './session/lifecycle';
export type { AioRequest } from './sftp/aio';
export type { Dir, Dirent } from './sftp/dir';
export type {
  ReaddirOptions,
  ReadFileOptions,
  StatOptions,
  WriteFileOptions,
} from './sftp/options';
export type {
  ReadStreamOptions,
  SftpReadStream,
  SftpWriteStream,
  WriteStreamOptions,
} from './sftp/streams';
export type { SftpFile } from './sftp/file';
export type { Sftp } from './sftp/sftp';
export type { Stats } from './sftp/stats';
export type { CopyFile, Progress, TransferOptions, TransferResult } from './transfer/options';
export type { HostKeyStatus } from './trust/host-record';
export type { HostKeyInfo, HostKeyPolicy } from './trust/host-trust';
