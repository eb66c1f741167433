import { guardPlugin } from 'hpm-plugins';
import { expect, test } from 'vitest';
import { gateway, request, upgrade, upstream } from './support/index.ts';

test('admits and refuses requests and upgrades', async () => {
  const up = await upstream();
  const gw = await gateway({
    target: up.url,
    plugins: [guardPlugin(async (req) => req.headers.pass === '1')],
  });
  expect((await request(gw)).json).toMatchObject({ error: 'Forbidden', code: 'forbidden' });
  expect((await upgrade(gw)).status).toBe(403);
  expect(up.connections).toBe(0);
  expect((await request(gw, '/a', { method: 'POST', body: 'hi', headers: { pass: '1' } })).json.body).toBe(
    'hi',
  );
  expect((await upgrade(gw, '/', { pass: '1' })).status).toBe(101);
});
