// A link of real TCP: two network namespaces that wire.c joins, with an sshd in the far one.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { cache } from '../../scripts/setup/shell.mjs';
import { launch, startSshd } from '../../test/support/sshd.mjs';

/** As wire.c has it. */
const FAR_ADDRESS = '192.0.2.2';

/** Gives the server. Its `near` and `far` are the words that run a command on either side. */
export async function startLink({ roundTrip, megabits, loss = 0 }) {
  const program = path.join(cache, 'wire');
  const source = fileURLToPath(new URL('wire.c', import.meta.url));
  execFileSync('cc', ['-O2', '-Wall', '-Wextra', '-Werror', '-o', program, source]);
  const wire = launch(program, [roundTrip, megabits, loss], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const [line] = await Promise.race([once(wire.stdout, 'data'), once(wire, 'close')]);
  if (!Buffer.isBuffer(line))
    throw new Error('the real links need /dev/net/tun, and root or user namespaces');
  const asUser =
    process.getuid() === 0 ? [] : [`--user=/proc/${wire.pid}/ns/user`, '--preserve-credentials'];
  const [near, far] = String(line)
    .split(' ')
    .map((descriptor) => ['nsenter', ...asUser, `--net=/proc/${wire.pid}/fd/${descriptor}`]);
  const server = await startSshd({ host: FAR_ADDRESS, enter: far });
  const seedLosses = (seed) => wire.stdin.write(Buffer.of(seed));
  return { ...server, near, far, seedLosses, stop: () => (server.stop(), wire.kill()) };
}
