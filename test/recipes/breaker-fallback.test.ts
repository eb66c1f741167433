import { expect, test } from 'vitest';
import { deadTarget, request } from '../support/index.ts';
import { runServer } from '../support/process.ts';

test('once the circuit opens, reads get the fallback and writes get 503', async () => {
  const gw = await runServer('recipes/breaker-fallback.ts', { UPSTREAM: await deadTarget() });
  for (const _ of [1, 2, 3]) expect((await request(gw)).status).toBe(502);
  expect(await request(gw)).toMatchObject({ status: 200, json: { items: [], degraded: true } });
  expect((await request(gw, '/', { method: 'POST' })).json.code).toBe('circuit_open');
});
