// Runs remote commands through the user's own ssh, for legacy SCP and direct copies. Those need the
// channels of a session, so a Server in this process, which listens nowhere, turns each of its
// commands into a run of ssh.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { fromLocal } from '../addon/failures';
import { SessionLifecycle } from '../client/lifecycle';
import { ProgramMessages } from '../client/proxy/program-messages';
import { readRequest } from '../client/request';
import { type Destination, formatDestination } from '../login/config/destination';
import { knownLocalUser } from '../login/config/tokens';
import { Key } from '../login/keys/key';
import type { OwnedConnection } from '../protocol/channel/connection';
import type { ProgramRequest } from '../server/options';
import { Server } from '../server/server';
import { ignore, onAbort } from '../util/abort';
import { SshError } from '../util/errors';

/** The exit code by which ssh says that it failed itself, and not the remote command. */
const SSH_FAILED = 255;

async function runCommand(
  [program = '', ...args]: string[],
  host: string,
  isShown: boolean,
  { command, stdin, stdout, stderr, signal }: ProgramRequest & { command: string },
): Promise<number> {
  const context = { host, operation: 'run', path: program };
  if (command.includes('\ufffd'))
    throw new SshError('UNSUPPORTED', 'a name that is not UTF-8 cannot be passed to it', context);
  const { spawn } = await import('node:child_process');
  const child = spawn(program, [...args, command]);
  await once(child, 'spawn').catch((error) => Promise.reject(fromLocal(error, context) as Error));
  const messages = new ProgramMessages(program, child, isShown);
  const hangUp = (): void => {
    // An ssh that has got through may be the ControlMaster of other sessions, so it only gets EOF.
    if ((child.stdout as Socket).bytesRead === 0) child.kill();
    for (const stream of [child.stdin, child.stdout]) stream.destroy();
    child.unref();
  };
  const stopListening = onAbort(signal, hangUp);
  if (signal.aborted) hangUp();
  stdin.pipe(child.stdin.on('error', ignore));
  child.stdout.pipe(stdout, { end: false });
  child.stderr.pipe(stderr, { end: false });
  // A master that ssh has left in the background may hold its stderr open.
  const [[code]] = (await Promise.all([once(child, 'exit'), once(child.stdout, 'close')]).finally(
    stopListening,
  )) as [[number | null], unknown];
  if (code !== 0) {
    const said = await messages.explain();
    if (code === SSH_FAILED && !signal.aborted)
      throw new SshError('SSH_PROGRAM_FAILED', said!, { host });
  }
  child.stderr.unpipe(stderr).resume();
  return code ?? SSH_FAILED;
}

/** `ssh` is the program and its flags. `onFailure` is told when ssh itself fails. */
export async function connectThroughSsh(
  ssh: string[],
  destination: Destination,
  { isShown, onFailure }: { isShown: boolean; onFailure: (error: unknown) => void },
  signal: AbortSignal,
): Promise<OwnedConnection> {
  const hostKey = await Key.generate();
  const words = [...ssh, '--', destination.host];
  const server = new Server({
    hostKeys: [hostKey],
    methods: ['none'],
    authenticate: () => true,
    exec: (request) =>
      runCommand(words, formatDestination(destination), isShown, request).catch((error) => {
        onFailure(error);
        return SSH_FAILED;
      }),
  });
  const [up, down] = [new PassThrough(), new PassThrough()];
  const socket = Duplex.from({ readable: down, writable: up }).on('error', ignore);
  server.accept(Duplex.from({ readable: up, writable: down }));
  const stop = (): Promise<void> => server.close().then(() => void socket.destroy());
  try {
    const request = readRequest({
      ...destination,
      user: destination.user ?? knownLocalUser() ?? 'user',
      socket,
      hostKeyFingerprint: hostKey.fingerprint(),
      knownHosts: [],
      config: false,
      agent: false,
    });
    const { connection, close } = await SessionLifecycle.open(request, signal);
    // We cannot see which server ssh reaches. Assuming a shell keeps SCP's checks of the source on,
    // and each of them is skipped if there is none.
    connection.profile.hasUnixShell = true;
    return { connection, close: () => close().then(stop) };
  } catch (error) {
    await stop();
    throw error;
  }
}
