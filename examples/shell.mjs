// node examples/shell.mjs user@host
// On a terminal this is `ssh user@host`. Elsewhere it drives a shell itself.
import { text } from 'node:stream/consumers';
import { connect } from 'libssh-ts';

const session = await connect(process.argv[2]);
if (process.stdin.isTTY) {
  process.exitCode = (await session.attachShell()).exitCode ?? 255;
} else {
  const shell = await session.shell({ pty: { cols: 100, rows: 30 } });
  shell.write('echo "<$((6 * 7))> <$(stty size)>"; exit\n');
  const [, answer, size] = /<(\d+)> <(.*)>/.exec(await text(shell));
  console.log(`The shell says ${answer}, in a terminal of ${size}`);
}
await session.close();
