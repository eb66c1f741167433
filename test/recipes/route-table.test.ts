import { readFileSync } from 'node:fs';
import http from 'node:http';
import { expect, test } from 'vitest';
import { bearer, JWT_SECRET } from '../support/credentials.ts';
import { tempFile } from '../support/files.ts';
import { echo, request, upgrade, upstream } from '../support/index.ts';
import { NODE_FLAGS, run, runServer } from '../support/process.ts';

const MAIN = 'recipes/route-table/main.ts';
const env = { JWT_SECRET, METRICS_TOKEN: 'metrics', BILLING_API_KEY: 'billing-key' };
const start = (text, more = {}) => runServer([MAIN, tempFile('routes.json', text)], { ...env, ...more });

test('serves the sample table', async () => {
  const ups = await Promise.all(
    [1, 2, 3, 4].map(() => upstream((req, res) => req.url.endsWith('/slow') || echo(req, res))),
  );
  const sample = readFileSync('recipes/route-table/routes.json', 'utf8').replace(
    '"timeoutMs": 3000',
    '"timeoutMs": 500',
  );
  const gw = await start(sample.replace(/http:\/\/127\.0\.0\.1:400(\d)/g, (_, at) => ups[at - 1].url));
  const [reader, admin] = [await bearer({ scope: 'orders:read' }), await bearer({ role: 'admin' })];
  const status = async (path, headers?, method?) => (await request(gw, path, { headers, method })).status;

  expect([
    await status('/health'),
    await status('/proxy-metrics', reader),
    await status('/nowhere', reader),
    await status('/api/orders/1'),
    await status('/api/orders/1', admin),
    await status('/api/orders/1', reader, 'DELETE'),
    await status('/api/orders/internal/x', reader),
    await status('/api/orders/%49nternal/x', reader),
    await status('/api/billing', reader),
    await status('/api/catalog/../billing'),
    (await upgrade(gw, '/api/orders/live')).status,
    (await upgrade(gw, '/nowhere', reader)).status,
  ]).toEqual([200, 401, 404, 401, 403, 404, 404, 404, 403, 400, 401, 404]);
  expect(ups.map((up) => up.connections)).toEqual([0, 0, 0, 0]);

  for (const _ of [1, 2]) {
    const { json } = await request(gw, '/api/orders/1?a=b', { headers: reader });
    expect(json).toMatchObject({ url: '/v1/orders/1?a=b', headers: { 'x-user-id': 'ada' } });
    expect((await request(gw, '/api/catalog?page=2')).json.url).toBe('/?page=2');
  }
  expect(ups.map((up) => up.seen.length)).toEqual([1, 1, 0, 1]);
  expect((await upgrade(gw, '/api/orders/live', reader)).status).toBe(101);
  expect(await status('/api/orders/slow', reader)).toBe(504);

  const burst = await Promise.all(Array.from({ length: 11 }, () => status('/api/billing/x', admin)));
  expect([burst.sort().slice(-2), ups[2].seen[0].headers['x-api-key']]).toEqual([[200, 429], 'billing-key']);
  const { json } = await request(gw, '/proxy-metrics', { headers: { authorization: 'Bearer metrics' } });
  expect(json).toMatchObject({ outcomes: { cached: 1 }, refusals: { rate_limited: 1 } });
});

test('a private route ahead of a public one holds under any spelling', async () => {
  const up = await upstream();
  const routes = [
    { name: 'drafts', paths: ['/docs/drafts/**'], target: up.url },
    { name: 'docs', paths: ['/docs/**', '/items/:id'], target: up.url, public: true },
  ];
  const gw = await start(JSON.stringify({ routes }));
  for (const path of [
    '/docs/drafts',
    '/docs/DRAFTS/1',
    '/docs//drafts',
    '/docs/drafts%2F1',
    '/items/1%2Fcosts',
  ]) {
    expect((await request(gw, path)).status, path).toBe(401);
  }
  expect(up.connections).toBe(0);
  expect((await request(gw, '/docs/drafts', { headers: await bearer() })).status).toBe(200);
  expect((await request(gw, '/docs/1', { headers: { 'x-user-id': 'eve' } })).json.headers).not.toHaveProperty(
    'x-user-id',
  );
});

test.each([
  ['lets an open request finish', true, 0],
  ['cuts one that outlasts DRAIN_MS', false, 1],
])('SIGTERM %s', async (_name, finishes, code) => {
  const held = [];
  const up = await upstream((_req, res) => held.push(res));
  const routes = [{ name: 'all', paths: ['/**'], target: up.url, public: true }];
  const gw = await start(JSON.stringify({ routes }), { DRAIN_MS: finishes ? '30000' : '100' });
  const open = request(gw, '/', { agent: new http.Agent({ keepAlive: true }) }).catch(() => ({
    text: 'cut',
  }));
  await expect.poll(() => held.length).toBe(1);
  gw.child.kill('SIGTERM');
  await gw.waitFor(/Draining/);
  await expect(request(gw, '/health')).rejects.toThrow();
  if (finishes) held[0].end('whole');
  expect([(await open).text, await gw.exited]).toEqual([finishes ? 'whole' : 'cut', code]);
});

test('a bad table stops the start with its message alone', async () => {
  const file = tempFile('routes.json', '{ "routes": [] }');
  const program = run(process.execPath, [...NODE_FLAGS, MAIN, file], env);
  expect([await program.exited, program.output]).toEqual([
    1,
    expect.stringMatching(/^\S+: field "routes": list at least one.*\n$/),
  ]);
});
