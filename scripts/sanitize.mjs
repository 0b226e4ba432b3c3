// node scripts/sanitize.mjs address|thread [vitest's arguments]
// Builds the addon with a sanitizer, apart from the usual one, and runs the native-heavy tests on it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { ADDON, ensureAddon } from './setup/addon.mjs';
import { main, root, run } from './setup/shell.mjs';

const KINDS = {
  address: { flags: 'address,undefined', library: 'libasan.so' },
  thread: { flags: 'thread', library: 'libtsan.so' },
};
const TESTS = [
  'faults',
  'odd-servers',
  'host-certificates',
  'states',
  'lifetime',
  'properties',
  'sftp-handles',
  'transfer/transfer.test',
  'scp.test',
  'batches',
  'forward',
  'auth-methods',
  'server-login',
  'server-sftp',
];

await main(async () => {
  const [kind, ...tests] = process.argv.slice(2);
  if (!KINDS[kind]) throw new Error('name a sanitizer: address or thread');
  const home = path.join('.cache', `sanitize-${kind}`);
  const output = path.join(home, ADDON);
  // With a sanitizer, GCC warns of uninitialised values that are not, so warnings are no errors here.
  await ensureAddon({ development: false, sanitize: KINDS[kind].flags, output });

  // Reports go to files, so that one from a child process, or from a test that passes, counts too.
  const reports = fs.mkdtempSync(path.join(os.tmpdir(), 'sanitizer-'));
  const log = `log_path=${reports}/report`;
  const library = (name) => run('g++', [`-print-file-name=${name}`]).trim();
  const env = {
    ...process.env,
    LIBSSH_TS_PREBUILD: path.join(root, home),
    // vitest.config.mjs gives it to the processes that run tests.
    SANITIZER_PRELOAD: `${library(KINDS[kind].library)} ${library('libstdc++.so')}`,
    // Node frees little at exit.
    ASAN_OPTIONS: `${log}:detect_leaks=0:allow_user_segv_handler=1`,
    UBSAN_OPTIONS: `${log}:print_stacktrace=1`,
    // Node itself is not instrumented, so its own locking is invisible.
    TSAN_OPTIONS: `${log}:ignore_noninstrumented_modules=1:report_thread_leaks=0:report_signal_unsafe=0:die_after_fork=0`,
  };
  const { status } = spawnSync(
    'node_modules/.bin/vitest',
    ['run', ...(tests.length > 0 ? tests : TESTS)],
    { cwd: root, env, stdio: 'inherit' },
  );
  const found = fs
    .readdirSync(reports)
    .map((name) => fs.readFileSync(path.join(reports, name), 'utf8'));
  fs.rmSync(reports, { recursive: true });
  if (found.length > 0) throw new Error(`the sanitizer reports:\n${found.join('\n')}`);
  if (status !== 0) throw new Error('tests failed under the sanitizer');
});
