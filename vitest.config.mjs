import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    setupFiles: ['test/support/setup.mjs'],
    // Tests spend most of their time waiting for servers.
    maxWorkers: 3,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // The package is loaded as users load it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
