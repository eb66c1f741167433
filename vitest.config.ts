import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { ALIASES, RUN_FOLDER } from './test/support/library.ts';
import { SlowFirst } from './test/support/sequencer.ts';

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));
/** Most of a test's code runs too seldom to repay V8's optimising compiler. The flag has changed since Node 20. */
const OPTIMISE_LATE = process.version.startsWith('v20.')
  ? '--interrupt-budget=1500000'
  : '--invocation-count-for-turbofan=30000';
const shared = {
  // A worker loads the library once for all its files. A test must undo what it changes in the process.
  isolate: false,
  execArgv: ['--expose-gc', '--min-semi-space-size=32', '--max-semi-space-size=32', OPTIMISE_LATE],
  testTimeout: 60_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: 20_000, interval: 10 } },
};
// Every Node process would parse these certificates as it starts, and tests only talk to their own servers.
const env = { RUN_FOLDER, NODE_EXTRA_CA_CERTS: '' };

/** Vitest can only mock the imports of modules that it loads itself, which would slow every other test down. */
const MOCKS_IMPORTS = 'test/plugins/undici/undici-version.unit.test.ts';

export default defineConfig({
  test: {
    // Tests spend much of their time waiting for sockets and timers.
    maxWorkers: Math.max(6, availableParallelism()),
    sequence: { sequencer: SlowFirst },
    globalSetup: 'test/support/library.ts',
    // Vitest does not see tests import the source, so watch mode must be told about it.
    forceRerunTriggers: [`${source('.')}{src,plugins}/**`],
    projects: [
      {
        resolve: {
          alias: [
            ...ALIASES,
            { find: /^http-proxy-middleware$/, replacement: source('./test/support/engines.ts') },
          ],
        },
        test: {
          ...shared,
          name: 'main',
          env,
          runner: 'test/support/runner.ts',
          include: ['test/**/*.test.ts'],
          exclude: [MOCKS_IMPORTS],
        },
      },
      {
        resolve: { alias: ALIASES },
        test: {
          ...shared,
          name: 'mocks',
          env,
          include: [MOCKS_IMPORTS],
          server: { deps: { inline: [/plugins\/undici\//] } },
        },
      },
    ],
  },
});
