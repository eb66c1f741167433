import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const alias = [
  { find: /^hpm-plugins$/, replacement: source('./src/index.ts') },
  { find: /^hpm-plugins\/(.+)$/, replacement: source('./plugins/$1/index.ts') },
];
const UNIT = 'test/**/*.unit.test.ts';
const limits = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: 5000, interval: 10 } },
};

/** Every test but the unit tests runs once on each HPM version. */
const onHpm = (version: string, replacement: string) => ({
  resolve: { alias: [...alias, { find: /^http-proxy-middleware$/, replacement }] },
  test: {
    ...limits,
    name: `hpm${version}`,
    execArgv: ['--expose-gc'],
    env: { HPM: version },
    include: ['test/**/*.test.ts'],
    exclude: [UNIT],
  },
});

export default defineConfig({
  test: {
    projects: [
      { resolve: { alias }, test: { ...limits, name: 'unit', execArgv: ['--expose-gc'], include: [UNIT] } },
      onHpm('3', 'hpm3'),
      onHpm('4', 'http-proxy-middleware'),
    ],
  },
});
