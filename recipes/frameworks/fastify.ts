// Fastify, through @fastify/middie, which runs the proxy before Fastify parses a body.
import middie from '@fastify/middie';
import fastify from 'fastify';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const app = fastify();
await app.register(middie);
app.use(proxy);
app.get('/api/local', () => 'from the app');

app.server.on('upgrade', proxy.upgrade);
await app.listen(address);
announce(app.server);
