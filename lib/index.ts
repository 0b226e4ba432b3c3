// The public API. Whatever is exported here has to keep working, and compiling, in every later release.

export { configuredHosts, resolveConfig } from './client/request';
export { connect, Session } from './client/session';
export { Sftp } from './client/sftp';
export { copy, resumeCopy } from './copy-command/copy';
export { FileTransfer } from './file-backends/file-transfer';
export { FtpFileTransfer } from './file-backends/ftp/ftp';
export { LocalFileTransfer } from './file-backends/local';
export { ScpFileTransfer } from './file-backends/scp';
export { SftpFileTransfer } from './file-backends/sftp';
export { isGssapiAvailable } from './login/auth/gssapi';
export { AuthMethods } from './login/auth/methods';
export { supportedAlgorithms } from './login/config/algorithms';
export { Key } from './login/keys/key';
export { Channel } from './protocol/channel/channel';
export { type TunnelOptions, TunnelSocket } from './protocol/channel/tunnel';
export { RemoteProcess } from './protocol/command/process';
export { Forward } from './protocol/forward/forward';
export { AioRequest } from './protocol/sftp/aio';
export { Dir, Dirent } from './protocol/sftp/dir';
export { SftpFile } from './protocol/sftp/file';
export { Stats } from './protocol/sftp/stats';
export { SftpReadStream, SftpWriteStream } from './protocol/sftp/streams';
export { ServerConnection } from './server/connection';
export { DemoServer } from './server/demo-server';
export { Server } from './server/server';
export { ServerSession } from './server/session';
export { FolderFileSystem } from './server/sftp/folder';
export { formatScpMode, parseScpMode, ScpHandle } from './transfer/scp/handle';
export { Scp } from './transfer/scp/scp';
export {
  AuthenticationError,
  CommandError,
  HostKeyError,
  SftpError,
  SshError,
  TransferError,
} from './util/errors';

export type { NegotiatedAlgorithms, SftpLimits, StatsFs } from './addon/operations';
export type { Refable } from './addon/refable';
export type { SessionState } from './client/lifecycle';
export type { SessionOptions } from './client/options';
export type { SftpOptions } from './client/sftp';
export type { SessionEvents } from './client/session';
export type { CopyOptions, CopyResult } from './copy-command/options';
export type { CopyToOptions } from './file-backends/copying';
export type { FileEntry } from './file-backends/entry';
export type { MkdirOptions } from './file-backends/file-transfer';
export type { FtpOptions } from './file-backends/ftp/address';
export type { RemoteFileTransfer } from './file-backends/remote';
export type { BackEndSendOptions, SendOptions } from './file-backends/sending';
export type { LocalPath } from './local/paths';
export type {
  Credentials,
  KeyboardInteractive,
  Prompt,
  Secret,
  SecretRequest,
} from './login/auth/credentials';
export type { GssapiOptions } from './login/auth/gssapi';
export type { AuthOptions, AuthResult } from './login/auth/methods';
export type { Directives } from './login/config/directives';
export type { SshOptions } from './login/config/keywords';
export type { IgnoredLine } from './login/config/reader';
export type { ResolvedConfig } from './login/config/resolve';
export type { LogLevel } from './login/config/settings';
export type { Certificate } from './login/keys/certificate';
export type {
  ExportKeyOptions,
  GenerateKeyOptions,
  ParseKeyOptions,
  SaveKeyOptions,
  SignatureOptions,
} from './login/keys/key';
export type { HashAlgorithm } from './login/keys/public-key';
export type { HostKeyStatus } from './login/trust/host-record';
export type { HostKeyInfo, HostKeyPolicy, HostKeyQuestion } from './login/trust/host-trust';
export type { Address, ListenAddress } from './protocol/channel/address';
export type { AddChannelListener, ChannelEvents } from './protocol/channel/channel-events';
export type { ExitStatus } from './protocol/channel/core';
export type { ChannelDuplex } from './protocol/channel/duplex';
export type { PtyOptions } from './protocol/channel/pty';
export type { ChannelSetup } from './protocol/channel/requests';
export type { ExecOptions, ExecResult } from './protocol/command/exec';
export type { ShellOptions } from './protocol/command/shell';
export type { Command } from './protocol/command/command-line';
export type { LinesOptions } from './protocol/command/lines';
export type { SpawnOptions } from './protocol/command/start';
export type { SudoOptions } from './protocol/command/sudo';
export type { CommandValue } from './protocol/command/template';
export type { ForwardEvents } from './protocol/forward/forward';
export type { ConnectionHandler } from './protocol/forward/remote';
export type { Mode, Time } from './protocol/sftp/attributes';
export type { NameEncoding } from './protocol/sftp/dir';
export type { ReadResult, WriteResult } from './protocol/sftp/file';
export type { FilePosition, ReadWriteOptions } from './protocol/sftp/file-arguments';
export type { OpenFlags } from './protocol/sftp/flags';
export type {
  OpendirOptions,
  ReaddirOptions,
  ReadFileOptions,
  StatOptions,
  WriteFileOptions,
} from './protocol/sftp/options';
export type { PipelineOptions } from './protocol/sftp/pipeline';
export type { FileType } from './protocol/sftp/stats';
export type { ReadStreamOptions, StreamOptions, WriteStreamOptions } from './protocol/sftp/streams';
export type { FileData } from './protocol/sftp/whole-files';
export type { DemoServerOptions } from './server/demo-server';
export type {
  ClientRequest,
  LoginMethod,
  LoginRequest,
  LoginVerdict,
  Permit,
  Program,
  ProgramRequest,
  ServerLimits,
  ServerOptions,
  SessionRequest,
  SftpSource,
  X11Request,
} from './server/options';
export type { ServerEvents } from './server/server';
export type {
  AttributeChanges,
  FileAttributes,
  FolderEntry,
  SftpFileSystem,
  SftpServerFile,
} from './server/sftp/file-system';
export type { FolderOptions } from './server/sftp/folder';
export type { ByteRange } from './transfer/engine/chunks';
export type {
  CopyFile,
  Progress,
  TransferOptions,
  TransferResult,
} from './transfer/engine/options';
export type { ScpNameOptions } from './transfer/scp/download';
export type { ScpRequest, ScpTimes } from './transfer/scp/handle';
export type {
  ScpDownloadOptions,
  ScpOpenOptions,
  ScpTransferOptions,
  ScpUploadOptions,
} from './transfer/scp/scp';
export type { Abortable } from './util/abort';
export type { ErrorCode, ErrorContext, SignalName } from './util/errors';
export type { MaybePromise } from './util/maybe-promise';
export type { RemotePath } from './util/paths';
