// Express with `compression` in front. Plain responses get compressed, and events are still flushed one by one.
import compression from 'compression';
import express from 'express';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const app = express();
app.use(compression(), proxy);
app.get('/api/local', (_req, res) => void res.send('from the app'));

const server = app.listen(address, () => announce(server));
server.on('upgrade', proxy.upgrade);
