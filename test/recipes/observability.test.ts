import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { SignJWT } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { request, serve, upstream } from '../support/index.ts';
import { runServer } from '../support/process.ts';

test('prometheus: the metrics port reports the traffic', async () => {
  const gw = await runServer('recipes/prometheus.ts', {
    UPSTREAM: (await upstream()).url,
    METRICS_PORT: '0',
  });
  const [, port] = await gw.waitFor(/:(\d+)\/metrics/);
  await request(gw, '/users/7');
  await expect
    .poll(async () => (await request({ port }, '/metrics')).text)
    .toContain('route="/users/:id",method="GET",status="200",outcome="answered"} 1');
});

test('tracing: the collector has the spans by shutdown', async () => {
  const spans = [];
  const collector = await serve(async (req, res) => {
    spans.push(...(await json(req)).resourceSpans[0].scopeSpans[0].spans);
    res.end('{}');
  });
  const gw = await runServer('recipes/tracing.ts', {
    UPSTREAM: (await upstream()).url,
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
  });
  const [, traceId] = (await request(gw)).json.headers.traceparent.split('-');
  gw.child.kill('SIGTERM');
  expect(await gw.exited).toBe(0);
  expect(spans).toMatchObject([{ traceId }, { traceId }]);
});

test('audit log: writes and refusals are recorded, and reads are not', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'audit-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const env = {
    UPSTREAM: (await upstream()).url,
    JWT_SECRET: 's'.repeat(32),
    AUDIT_FILE: join(folder, 'audit.log'),
  };
  const gw = await runServer('recipes/audit-log.ts', env);
  const token = await new SignJWT({ sub: 'ada' })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h')
    .sign(Buffer.from(env.JWT_SECRET));
  for (const method of ['GET', 'DELETE'])
    await request(gw, '/users/7', { method, headers: { authorization: `Bearer ${token}` } });
  await request(gw, '/users/7');
  const records = () =>
    readFileSync(env.AUDIT_FILE, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  await expect
    .poll(records)
    .toMatchObject([{ method: 'DELETE', path: '/users/7', principal: 'ada', status: 200 }, { status: 401 }]);
});
