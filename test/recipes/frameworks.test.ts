import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { createGunzip } from 'node:zlib';
import { expect, test } from 'vitest';
import { bearer, JWT_SECRET, selfSigned } from '../support/credentials.ts';
import { engine } from '../support/engines.ts';
import { tempFile } from '../support/files.ts';
import { echo, request, upgrade, upstream } from '../support/index.ts';
import { runServer } from '../support/process.ts';
import { hasTool } from '../support/tools.ts';

const headers = await bearer();

function backend(req, res) {
  if (req.url === '/local') res.writeHead(404).end('from the upstream');
  else if (req.url === '/events')
    res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  else if (req.url === '/reset') req.socket.destroy();
  else echo(req, res);
}

// One row of docs/compatibility.md each.
const SERVERS = [
  { name: 'Express 5', file: 'express' },
  { name: 'Express 4', file: 'express', aliases: { express: 'express4' } },
  { name: 'Express with compression', file: 'compression', compresses: true },
  { name: 'connect', file: 'connect' },
  { name: 'Fastify', file: 'fastify' },
  { name: "Hono with HPM 4's adapter", file: 'hono', local: /upstream/, runs: engine !== 'hpm3' },
  { name: 'Hono with toFetchHandler', file: 'hono-fetch', local: /not_found/ },
  { name: 'node:http', file: 'node-http' },
  { name: 'node:https', file: 'node-https', local: /upstream/, tls: true, runs: hasTool('openssl') },
].filter(({ runs = true }) => runs);

test.each(SERVERS)('$name', async ({ file, aliases, compresses, tls, local = /from the app/ }) => {
  const up = await upstream(backend);
  const pem = tls && selfSigned();
  const path = pem && tempFile('tls.pem', pem);
  const env = { UPSTREAM: up.url, JWT_SECRET, TLS_KEY: path, TLS_CERT: path };
  const gw = await runServer(`recipes/frameworks/${file}.ts`, env, aliases);
  if (tls) gw.via = { protocol: 'https:', agent: new https.Agent({ ca: pem }) };

  expect((await request(gw, '/api/users')).status).toBe(401);
  expect((await request(gw, '/api/admin/x', { headers })).status).toBe(403);
  expect((await upgrade(gw, '/api/live')).status).toBe(401);
  expect((await upgrade(gw, '/api/admin/live', headers)).status).toBe(403);
  expect(up.connections).toBe(0);

  const body = JSON.stringify({ text: 'é'.repeat(20_000) });
  const post = { method: 'POST', body, headers: { ...headers, 'content-type': 'application/json' } };
  expect(await request(gw, '/api/users?a=1', post)).toMatchObject({
    json: { url: '/users?a=1', body, headers: { 'x-user-id': 'ada' } },
    headers: { 'x-ratelimit-remaining': '99' },
  });
  expect((await upgrade(gw, '/api/live', headers)).status).toBe(101);
  expect(up.seen.at(-1).url).toBe('/live');
  expect((await request(gw, '/api/local', { headers })).text).toMatch(local);
  expect(await request(gw, '/api/reset', { headers })).toMatchObject({
    status: 502,
    json: { code: 'upstream_error' },
  });

  const listening = http.get(`${gw.url}/api/events`, {
    ...gw.via,
    headers: { ...headers, 'accept-encoding': 'gzip' },
  });
  const [events] = await once(listening, 'response');
  events.on('error', () => {});
  expect(events.headers['content-encoding']).toBe(compresses && 'gzip');
  expect(String(await once(compresses ? events.pipe(createGunzip()) : events, 'data'))).toBe('data: 1\n\n');
  listening.destroy();
  await expect.poll(() => up.seen.at(-1).socket.destroyed).toBe(true);
});
