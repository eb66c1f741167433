import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { onTestFinished } from 'vitest';
import { deadTarget } from './index.ts';
import { run } from './process.ts';
import { hasTool } from './tools.ts';

export const hasRedis = hasTool('redis-server');

export const freePort = async () => new URL(await deadTarget()).port;

/** An empty Redis on loopback until the test ends. After `stop()`, `start()` gives a new one on the same port. */
export async function redisServer(...flags) {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'hpm-redis-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  let server = null;
  async function start() {
    server = run('redis-server', [
      '--bind',
      '127.0.0.1',
      '--port',
      port,
      '--dir',
      dir,
      '--save',
      '',
      ...flags,
    ]);
    await server.waitFor(/Ready to accept connections/);
  }
  async function stop() {
    server.child.kill('SIGKILL');
    await server.exited;
  }
  await start();
  return { url: `redis://127.0.0.1:${port}`, start, stop, signal: (name) => server.child.kill(name) };
}

/** By package: a connected client that lasts until the test ends. */
export const connect = {
  async redis({ url }) {
    const client = createClient({ url }).on('error', () => {});
    onTestFinished(() => client.destroy());
    return client.connect();
  },
  async ioredis({ url }) {
    const client = new Redis(url).on('error', () => {});
    onTestFinished(() => client.disconnect());
    await client.ping();
    return client;
  },
};
