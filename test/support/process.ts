import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';

/** Node's flags for loading the package `to` wherever `from` is imported. */
export const aliasFlags = (from, to) => [
  '--import',
  new URL(`./alias-hook.mjs?${from}=${to}`, import.meta.url).href,
];

/** Node's flags for running TypeScript against the source, on the HPM version under test. */
export const NODE_FLAGS = ['--import', 'tsx'];
if (process.env.HPM === '3') NODE_FLAGS.push(...aliasFlags('http-proxy-middleware', 'hpm3'));

/** Runs a program until the test ends. `output` has all that it printed; `waitFor` gives a match in that. */
export function run(command, args, env = {}, cwd?) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  const exited = once(child, 'close').then(([code]) => code);
  const waitFor = (pattern) =>
    vi.waitFor(
      () => self.output.match(pattern) ?? Promise.reject(new Error(`No ${pattern} in:\n${self.output}`)),
      30_000,
    );
  const self = { child, exited, waitFor, output: '' };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      self.output += chunk;
    });
  }
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return self;
}

/** Runs a TypeScript file, or `[file, ...arguments]`, on a free port. It must print its address first, which gives `url` and `port`. */
export async function runServer(file, env = {}, nodeFlags = []) {
  const self = run(process.execPath, [...NODE_FLAGS, ...nodeFlags, ...[file].flat()], { PORT: '0', ...env });
  const [url, port] = await self.waitFor(/https?:\/\/127\.0\.0\.1:(\d+)/);
  return Object.assign(self, { url, port: Number(port) });
}
