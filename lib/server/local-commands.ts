import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { system } from '../system/system';
import { ignore, onAbort } from '../util/abort';
import type { Program, ProgramRequest, ServerOptions } from './options';
import type { ServerSession } from './session';

/**
 * The script that runs inside the terminal that the `script` program creates. It reports the
 * terminal's name on descriptor 3, for resizing.
 */
const IN_TERMINAL =
  'tty >&3; exec 3>&-; stty cols "$SSH_COLS" rows "$SSH_ROWS"; exec /bin/sh -c "$SSH_COMMAND"';

function signalGroup(child: ChildProcess, name: string): void {
  try {
    system.signalFamily(child.pid!, name);
  } catch {
    // It has ended, or there is no such signal.
  }
}

/** Handlers that run commands and shells on this machine, as this process's user. */
export function localCommands(
  home: string,
): Pick<ServerOptions, 'exec' | 'shell' | 'env' | 'pty' | 'windowChange' | 'signal'> {
  const running = new WeakMap<ServerSession, { child: ChildProcess; terminal?: Promise<string> }>();

  async function run(
    command: string,
    { stdin, stdout, stderr, env, pty, signal, session, user }: ProgramRequest,
  ): Promise<Awaited<ReturnType<Program>>> {
    const { spawn } = await import('node:child_process');
    const variables = {
      PATH: process.env.PATH,
      LANG: process.env.LANG,
      HOME: home,
      USER: user,
      ...env,
      SHELL: '/bin/sh',
    };
    const [program, args, options] = pty
      ? system.pseudoTerminal!.run(IN_TERMINAL)
      : system.shell(command, 'standard');
    const forTerminal = pty && {
      TERM: pty.term,
      SSH_COLS: String(pty.cols),
      SSH_ROWS: String(pty.rows),
      SSH_COMMAND: command,
    };
    const child = spawn(program, args, {
      ...options,
      ...system.familyOptions,
      cwd: home,
      env: { ...variables, ...forTerminal },
      stdio: Array<'pipe'>(pty ? 4 : 3).fill('pipe'),
    });
    const terminal =
      pty && once(child.stdio[3] as Readable, 'data').then(([name]) => String(name).trim());
    terminal?.catch(ignore);
    running.set(session, { child, terminal });
    const hangUp = (): void => {
      signalGroup(child, 'SIGHUP');
      for (const stream of child.stdio) stream?.destroy();
    };
    const stopListening = onAbort(signal, hangUp);
    if (signal.aborted) hangUp();
    stdin.pipe(child.stdin.on('error', ignore));
    child.stdout.pipe(stdout);
    child.stderr.pipe(stderr);
    const [code, name] = (await once(child, 'close').finally(stopListening)) as [
      number | null,
      string,
    ];
    running.delete(session);
    return code ?? { signal: name };
  }

  return {
    exec: (request) => run(request.command, request),
    shell: (request) => run(system.loginCommand, request),
    env: () => true,
    pty: () => system.pseudoTerminal !== undefined,
    async windowChange({ session, cols, rows }) {
      const { execFile } = await import('node:child_process');
      void running
        .get(session)
        ?.terminal?.then(
          (name) =>
            execFile(
              'stty',
              [
                system.pseudoTerminal!.sttyDeviceFlag,
                name,
                'cols',
                String(cols),
                'rows',
                String(rows),
              ],
              ignore,
            ),
          ignore,
        );
    },
    async signal({ session, name }) {
      // A signal may follow its command at once, while that is still being started.
      await import('node:child_process');
      const { child } = running.get(session) ?? {};
      if (child) signalGroup(child, name);
    },
  };
}
