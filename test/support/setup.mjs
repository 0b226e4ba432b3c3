import { afterAll } from 'vitest';
import { cleanUp, scratchFolder } from './sshd.mjs';

process.env.HOME = scratchFolder();
delete process.env.SSH_AUTH_SOCK;
afterAll(cleanUp);
