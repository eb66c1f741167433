// Hono, through HPM 4's adapter. It hides the proxy, so there is no fallthrough, and `ws` takes upgrades
// only once the proxy has served a first request.
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { createHonoProxyMiddleware } from 'http-proxy-middleware/hono';
import { address, announce, options } from './options.ts';

const plugins = options.plugins?.filter((plugin) => plugin.name !== 'fallthroughPlugin');
const app = new Hono();
app.use(createHonoProxyMiddleware({ ...options, plugins, ws: true }));

const server = serve({ fetch: app.fetch, hostname: address.host, port: address.port }, () =>
  announce(server),
);
