// Compiled, never run. A line under @ts-expect-error must not compile.
import type { Duplex } from 'node:stream';
import * as ssh from 'libssh-ts';
import { expectTypeOf } from 'vitest';

declare const session: ssh.Session, sftp: ssh.Sftp, channel: ssh.Channel, unknown: unknown;

// Every optional property of every options type accepts undefined.
type RefusingUndefined<Options> = {
  [Name in keyof Options]-?: object extends Pick<Options, Name>
    ? Record<Name, undefined> extends Pick<Options, Name>
      ? never
      : Name
    : never;
}[keyof Options];
expectTypeOf<RefusingUndefined<{ strict?: string }>>().toEqualTypeOf<'strict'>();
expectTypeOf<
  | RefusingUndefined<ssh.AuthOptions>
  | RefusingUndefined<ssh.BackEndSendOptions>
  | RefusingUndefined<ssh.CopyOptions>
  | RefusingUndefined<ssh.DemoServerOptions>
  | RefusingUndefined<ssh.ExecOptions>
  | RefusingUndefined<ssh.ExportKeyOptions>
  | RefusingUndefined<ssh.FolderOptions>
  | RefusingUndefined<ssh.GenerateKeyOptions>
  | RefusingUndefined<ssh.GssapiOptions>
  | RefusingUndefined<ssh.ParseKeyOptions>
  | RefusingUndefined<ssh.PipelineOptions>
  | RefusingUndefined<ssh.PtyOptions>
  | RefusingUndefined<ssh.ReadFileOptions>
  | RefusingUndefined<ssh.ReadStreamOptions>
  | RefusingUndefined<ssh.ReaddirOptions>
  | RefusingUndefined<ssh.SaveKeyOptions>
  | RefusingUndefined<ssh.ScpDownloadOptions>
  | RefusingUndefined<ssh.ScpNameOptions>
  | RefusingUndefined<ssh.ScpOpenOptions>
  | RefusingUndefined<ssh.ScpTransferOptions>
  | RefusingUndefined<ssh.ScpUploadOptions>
  | RefusingUndefined<ssh.SendOptions>
  | RefusingUndefined<ssh.ServerOptions>
  | RefusingUndefined<ssh.SessionOptions>
  | RefusingUndefined<ssh.ShellOptions>
  | RefusingUndefined<ssh.SignatureOptions>
  | RefusingUndefined<ssh.SpawnOptions>
  | RefusingUndefined<ssh.StatOptions>
  | RefusingUndefined<ssh.StreamOptions>
  | RefusingUndefined<ssh.TransferOptions>
  | RefusingUndefined<ssh.WriteFileOptions>
  | RefusingUndefined<ssh.WriteStreamOptions>
>().toBeNever();
await ssh.connect('host', { privateKey: process.env.DEPLOY_KEY });
await sftp.mkdir('folder', { recursive: undefined, mode: undefined });
await session.forwardLocal({ host: undefined, port: 0 }, { host: process.env.HOST, port: 80 });
await new ssh.Server({ hostKeys: [], limits: { channels: undefined } }).listen({ port: undefined });
// @ts-expect-error -- a misspelt option
await ssh.connect('host', { username: 'me' });

// Results follow the options.
expectTypeOf((await session.exec('true')).stdout).toEqualTypeOf<string>();
expectTypeOf((await session.exec('true', { encoding: 'buffer' })).stdout).toEqualTypeOf<Buffer>();
expectTypeOf(await sftp.readFile('file', 'utf8')).toEqualTypeOf<string>();
expectTypeOf((await sftp.stat('file', { bigint: true })).size).toEqualTypeOf<bigint>();
expectTypeOf(await sftp.readdir('.', { withFileTypes: true })).toEqualTypeOf<ssh.Dirent[]>();

// Codes and signal names are literals that an editor can complete, and any other string is allowed.
expectTypeOf<Extract<ssh.SshError['code'], 'AUTH_FAILED'>>().toEqualTypeOf<'AUTH_FAILED'>();
expectTypeOf<Extract<ssh.ExitStatus['signal'], 'SIGTERM'>>().toEqualTypeOf<'SIGTERM'>();
expectTypeOf<
  Extract<Parameters<ssh.RemoteProcess['kill']>[0], 'SIGINT'>
>().toEqualTypeOf<'SIGINT'>();
new ssh.SshError(String(unknown), 'a back end may have codes of its own');
channel.kill(String(unknown));

// A Channel's events are typed, and it is still a Duplex.
channel
  .on('exit', (status) => expectTypeOf(status).toEqualTypeOf<ssh.ExitStatus>())
  .once('error', (error) => expectTypeOf(error).toEqualTypeOf<Error>())
  .on('data', (text: string) => text.length)
  .on('data', (chunk) => chunk.toUpperCase())
  .on('an event of your own', (count: number) => count)
  .unref()
  .kill();
expectTypeOf(channel).toExtend<Duplex>();

// Handle classes are values.
if (unknown instanceof ssh.Sftp) expectTypeOf(unknown).toEqualTypeOf<ssh.Sftp>();
if (unknown instanceof ssh.Forward) expectTypeOf(unknown.ref().port).toBeNumber();

// A subclass may override ref(), as it may any method.
export class LoudServer extends ssh.Server {
  override ref(): this {
    return super.ref();
  }
}

// A tunnel goes where drivers want a socket.
declare const tunnel: import('libssh-ts').TunnelSocket;
tunnel satisfies import('node:net').Socket;
({ connect: (_, done) => done(null, tunnel) }) satisfies import('undici').Agent.Options;
({ stream: () => tunnel }) satisfies import('pg').ClientConfig;
({ stream: tunnel }) satisfies import('mysql2').ConnectionOptions;
