import { defineConfig } from 'vitest/config';

// The processes that run tests inherit it; this one stays fast.
if (process.env.SANITIZER_PRELOAD) process.env.LD_PRELOAD = process.env.SANITIZER_PRELOAD;

export default defineConfig({
  test: {
    include: [`test/${process.env.TEST_FOLDER ?? '**'}/*.test.mjs`],
    // These take too long for every change, and have commands of their own.
    exclude: process.env.TEST_FOLDER ? [] : ['test/release/**', 'test/platforms/**'],
    setupFiles: ['test/support/setup.mjs'],
    // Tests spend most of their time waiting for servers.
    maxWorkers: process.env.SANITIZER_PRELOAD ? 3 : 4,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // The package is loaded as users load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
