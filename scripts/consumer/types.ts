// Type-checked against the installed package, on each HPM version.
import express, { type Request, type Response } from 'express';
import {
  authPlugin,
  circuitBreakerPlugin,
  errorPlugin,
  fallthroughPlugin,
  guardPlugin,
  metricsPlugin,
  rateLimitPlugin,
  scopePlugin,
  withFallthrough,
} from 'hpm-plugins';
import { createProxyMiddleware, type Plugin } from 'http-proxy-middleware';

const metrics = metricsPlugin();
const plugins: Plugin<Request, Response>[] = [
  authPlugin({ verify: (token, req: Request) => ({ id: token + req.hostname }), public: ['/api/health'] }),
  scopePlugin({ rules: [{ path: '/api/:id', when: (principal, _req, { id }) => principal.id === id }] }),
  guardPlugin<Request>((req) => req.secure),
  rateLimitPlugin({ limit: 100, windowMs: 60_000 }),
  circuitBreakerPlugin(),
];
const target = 'http://127.0.0.1:4000';
const proxy = withFallthrough(
  createProxyMiddleware({ target, plugins: [metrics, fallthroughPlugin(), errorPlugin()] }),
);
express()
  .get('/proxy-metrics', metrics.handler)
  .use(proxy, createProxyMiddleware({ target, plugins }))
  .listen()
  .on('upgrade', proxy.upgrade);

// @ts-expect-error The options are typed.
rateLimitPlugin({ limit: '100' });
