import { headersPlugin } from 'hpm-plugins';
import { expect, test } from 'vitest';
import { gateway, request, upgrade, upstream } from '../../support/index.ts';

test('edits both directions, and strips hop-by-hop headers', async () => {
  const up = await upstream((_req, res) =>
    res.writeHead(200, { server: 'x', connection: 'x-hop', 'x-hop': '1' }).end('ok'),
  );
  const plugin = headersPlugin({
    request: { set: { 'X-Key': async () => 'k' }, append: { via: 'gw' }, remove: ['Cookie'] },
    response: { set: { 'x-method': async (req) => req.method }, remove: ['server'] },
  });
  const gw = await gateway({ target: up.url, plugins: [plugin] });
  const res = await request(gw, '/', {
    headers: { 'x-key': 'own', via: 'a', cookie: 'a=1', 'proxy-authorization': 'p' },
  });
  expect(up.seen[0].headers).toMatchObject({ 'x-key': 'k', via: 'a, gw' });
  for (const name of ['cookie', 'proxy-authorization']) expect(up.seen[0].headers).not.toHaveProperty(name);
  expect(res).toMatchObject({ text: 'ok', headers: { 'x-method': 'GET' } });
  for (const name of ['server', 'x-hop']) expect(res.headers).not.toHaveProperty(name);
  expect((await upgrade(gw)).status).toBe(101);
  expect(up.seen[1].headers['x-key']).toBe('k');
});

test.each(['request', 'response'])('a %s function that rejects gives 500', async (side) => {
  const up = await upstream();
  const plugins = [headersPlugin({ [side]: { set: { a: () => Promise.reject(new Error('no')) } } })];
  expect((await request(await gateway({ target: up.url, plugins }))).status).toBe(500);
  expect(up.seen).toHaveLength(side === 'request' ? 0 : 1);
});

test.each([true, false])('X-Forwarded-* follows trustProxy (xfwd: %s)', async (xfwd) => {
  const up = await upstream();
  const headers = {
    host: 'gw.test',
    'x-forwarded-for': '192.0.2.1, 192.0.2.2',
    'x-forwarded-proto': 'https',
  };
  async function seen(trustProxy) {
    const gw = await gateway({ target: up.url, xfwd, plugins: [headersPlugin({ trustProxy })] });
    const { json } = await request(gw, '/', { headers });
    return ['for', 'host', 'proto', 'port'].map((name) => json.headers[`x-forwarded-${name}`]);
  }
  expect(await seen(0)).toEqual(['127.0.0.1', 'gw.test', 'http', '80']);
  expect(await seen(1)).toEqual(['192.0.2.2', 'gw.test', 'https', '443']);
});

test.each([
  ['/api', 'UP/v1/login?a=1', '/api/login?a=1'],
  ['/api', '/v1/login', '/api/login'],
  ['/api', '/v10', '/v10'],
  ['/api', 'https://other.test/v1/a', 'https://other.test/v1/a'],
  ['', 'UP/v1//other.test', '/other.test'],
])('under %j, Location %s becomes %s', async (mount, location, expected) => {
  const up = await upstream((_req, res) =>
    res.writeHead(302, { location: location.replace('UP', up.url) }).end(),
  );
  const gw = await gateway({
    mount,
    target: `${up.url}/v1`,
    plugins: [headersPlugin({ rewriteLocation: true })],
  });
  expect((await request(gw, `${mount}/users`)).headers.location).toBe(expected);
});

test('a Location is mapped back if pathRewrite has taken the first slash', async () => {
  const up = await upstream((_req, res) => res.writeHead(302, { location: '/v1/login' }).end());
  const gw = await gateway({
    target: `${up.url}/v1`,
    pathRewrite: { '^/api/': '' },
    plugins: [headersPlugin({ rewriteLocation: true })],
  });
  expect((await request(gw, '/api/users')).headers.location).toBe('/api/login');
});
