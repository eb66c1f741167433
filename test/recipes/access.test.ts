import { createHash } from 'node:crypto';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { request, upgrade, upstream } from '../support/index.ts';
import { runServer } from '../support/process.ts';

const JWT_SECRET = 's'.repeat(32);
const editor = await new SignJWT({ sub: 'ada', role: 'editor' })
  .setProtectedHeader({ alg: 'HS256' })
  .setExpirationTime('1h')
  .sign(Buffer.from(JWT_SECRET));

test('API keys: each plan has its limit', async () => {
  const hash = (key) => createHash('sha256').update(key).digest('hex');
  const up = await upstream();
  const gw = await runServer('recipes/api-keys.ts', {
    UPSTREAM: up.url,
    FREE_KEY_SHA256: hash('free'),
    PRO_KEY_SHA256: hash('pro'),
  });
  const burst = (key) =>
    Promise.all(
      Array.from(
        { length: 11 },
        async () => (await request(gw, '/', { headers: { 'x-api-key': key } })).status,
      ),
    );
  expect([
    (await burst('free')).sort().at(-1),
    new Set(await burst('pro')),
    new Set(await burst('none')),
  ]).toEqual([429, new Set([200]), new Set([401])]);
  expect(up.seen).toHaveLength(21);
});

test('roles: reading is public, and the rest needs a role', async () => {
  const up = await upstream();
  const gw = await runServer('recipes/roles.ts', { UPSTREAM: up.url, JWT_SECRET });
  const headers = { authorization: `Bearer ${editor}` };
  const answers = [
    await request(gw, '/articles/1'),
    await request(gw, '/articles', { method: 'POST' }),
    await request(gw, '/articles', { method: 'POST', headers }),
    await request(gw, '/admin', { headers }),
  ];
  expect(answers.map((res) => res.status)).toEqual([200, 401, 200, 403]);
  expect(up.seen).toHaveLength(2);
});

test('WebSocket: only a token opens it', async () => {
  const up = await upstream();
  const gw = await runServer('recipes/websocket-auth.ts', { UPSTREAM: up.url, JWT_SECRET });
  expect([(await upgrade(gw)).status, up.connections]).toEqual([401, 0]);
  expect((await upgrade(gw, '/', { 'sec-websocket-protocol': `bearer, ${editor}` })).status).toBe(101);
});
