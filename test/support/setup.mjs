import { afterAll } from 'vitest';
import { cleanUp, scratchFolder } from './sshd.mjs';

// Only for npm's registry and cache.
process.env.REAL_HOME ??= process.env.HOME;
process.env.HOME = scratchFolder();
delete process.env.SSH_AUTH_SOCK;
afterAll(cleanUp);
