import { afterAll, expect } from 'vitest';
import { cleanUp, scratchFolder } from './sshd.mjs';

// Only for npm's registry and cache.
process.env.REAL_HOME ??= process.env.HOME;
process.env.HOME = scratchFolder();
delete process.env.SSH_AUTH_SOCK;
afterAll(cleanUp);

// The library must not warn about options that it passes to itself. Tests of warnings use a process of their own.
const warnings = [];
process.on(
  'warning',
  (warning) => warning.code?.startsWith('LIBSSH_TS') && warnings.push(warning.stack),
);
afterAll(() => expect(warnings).toEqual([]));
