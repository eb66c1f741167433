// Bytes beyond a request's announced length would be a second request to the upstream, which no plugin has seen.
import express4 from 'express4';
import { guardPlugin, keepAlivePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, test } from 'vitest';
import { request, serve, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const HIDDEN = 'GET /admin HTTP/1.1\r\nHost: a\r\n\r\n';
const TEXT = { 'content-type': 'text/plain', connection: 'keep-alive' };
const JSON_TYPE = { 'content-type': 'application/json' };

/** Express 4 gives a body that it does not parse as `{}`, and leaves it unread. */
async function setUp({ proxyReq, before = (_req, _res, next) => next(), ...options }) {
  const [up, logger] = [await upstream(), fakeLogger()];
  const proxy = createProxyMiddleware({
    target: up.url,
    logger,
    ...(proxyReq && { on: { proxyReq } }),
    plugins: [keepAlivePlugin(), guardPlugin(() => true)],
    ...options,
  });
  const gw = await serve(express4().use(express4.json(), before, proxy));
  async function send(method, headers, body) {
    const response = await request(gw, '/open', { method, headers, body });
    // This follows on the same pooled connection, and so comes after anything that was hidden.
    await request(gw, '/next');
    return response;
  }
  return { send, logger, paths: () => up.seen.map((req) => req.url) };
}

const resending = (lengthOf) => (proxyReq, req) => {
  if (req.method === 'GET') return;
  const text = JSON.stringify(req.body);
  proxyReq.setHeader('content-length', lengthOf(text));
  proxyReq.write(text);
};

describe.each([{}, { followRedirects: true }, { followRedirects: true, agent: false }])(
  'with %j',
  (options) => {
    test('a body that follows what a listener has announced and written is not sent', async () => {
      const { send, paths, logger } = await setUp({ proxyReq: resending(Buffer.byteLength), ...options });
      const { status } = await send('POST', { ...TEXT, 'content-length': HIDDEN.length }, HIDDEN);
      expect([status, paths().includes('/admin')]).toEqual([500, false]);
      expect(logger.error.mock.calls.join()).toContain('longer than its Content-Length');
      expect((await send('POST', JSON_TYPE, '{"a":"é"}')).json.body).toBe('{"a":"é"}');
    });

    test('a listener cannot write more than it has announced', async () => {
      const { send, paths } = await setUp({ proxyReq: resending((text) => text.length), ...options });
      expect([(await send('POST', JSON_TYPE, '{"a":"ééé"}')).status, paths()]).toEqual([500, ['/next']]);
    });

    test('a request is not completed if a listener writes less than it has announced', async () => {
      const { send } = await setUp({ proxyReq: resending((text) => text.length + 50), ...options });
      expect((await send('POST', JSON_TYPE, '{"a":1}')).json.code).toBe('body_consumed');
    });

    test('a body is not sent if the app has shortened its length', async () => {
      function before(req, _res, next) {
        if (req.method === 'POST') req.headers['content-length'] = '2';
        next();
      }
      const { send, paths } = await setUp({ before, ...options });
      const { status } = await send('POST', { ...TEXT, 'content-length': HIDDEN.length + 2 }, `{}${HIDDEN}`);
      expect([status, paths().includes('/admin')]).toEqual([500, false]);
    });

    test.each([
      [
        'removes its length',
        (proxyReq) => proxyReq.removeHeader('content-length'),
        { 'content-length': HIDDEN.length },
      ],
      [
        'removes its chunking',
        (proxyReq) => proxyReq.removeHeader('transfer-encoding'),
        { 'transfer-encoding': 'chunked' },
      ],
      [
        'adds a length to its chunking',
        (proxyReq, req) => req.method === 'GET' || proxyReq.setHeader('content-length', 2),
        { 'transfer-encoding': 'chunked' },
      ],
    ])('a body stays one body if a listener %s', async (_name, proxyReq, framing) => {
      const { send, paths } = await setUp({ proxyReq, ...options });
      const { status, json } = await send('DELETE', { ...TEXT, ...framing }, HIDDEN);
      expect([status === 500 || json.body === HIDDEN, paths().includes('/admin')]).toEqual([true, false]);
    });
  },
);

test.each(['1', '9'])(
  'the log blames a Content-Length of %s for 3 bytes, and not a parser',
  async (length) => {
    const plugins = [guardPlugin((_req, exchange) => exchange.setRequestHeader('content-length', length))];
    const { send, logger } = await setUp({ plugins });
    expect((await send('POST', TEXT, 'abc')).status).toBe(500);
    const logged = [...logger.warn.mock.calls, ...logger.error.mock.calls].join();
    expect(logged).toContain('Content-Length');
    expect(logged).not.toContain('A body parser');
  },
);
