// The gateways that are made of our plugins.
import { Agent, type RequestListener } from 'node:http';
import express, { type Express } from 'express';
import * as hpm from 'hpm-plugins';
import { redisStore } from 'hpm-plugins/redis';
import { undiciPlugin } from 'hpm-plugins/undici';
import { createProxyMiddleware as createOnHpm3 } from 'hpm3';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { Redis } from 'ioredis';
import { CLAIMS, ORIGIN, SCOPE } from './tokens.js';

/** How to set up one gateway. */
export interface Contender {
  /**
   * `bare` is HPM alone, `six` has our core six plugins, and `production` has twelve. `middleware` has the usual
   * Express packages. `relay` and `nginx` have no policy, and mark the limits.
   */
  kind: 'bare' | 'six' | 'production' | 'middleware' | 'fastify' | 'relay' | 'nginx';
  onHpm3?: boolean;
  onExpress?: boolean;
  undici?: boolean;
  cache?: boolean;
  redis?: boolean;
  /** Default: 10. */
  rules?: number;
  /** This many routes hold the scope checks, in place of the proxy's rules. Default: none. */
  routes?: number;
}

export interface Surroundings {
  target: string;
  publicKey: string;
  redisPort: number | undefined;
}

/** Counted, and never reached. */
export const LIMIT = { limit: 1_000_000_000, windowMs: 60_000 };

/**
 * The breaker asks for a timeout, but a seventh plugin would change what is measured. And the costs are measured on
 * many proxies to one upstream. Other warnings still show.
 */
const logger = {
  info(): void {},
  warn(message: string): void {
    if (!/timeoutPlugin|Two proxies lead/.test(message)) console.warn(message);
  },
  error: console.error,
};

export const app = (): Express => express().disable('x-powered-by').disable('etag');

export function proxyOf(
  { onHpm3 }: Partial<Contender>,
  target: string,
  plugins: hpm.Plugin[] = [],
): RequestListener {
  // HPM is fastest with no default plugins. Version 4 pools connections by itself, and 3 needs an agent.
  const options = { target, ejectPlugins: true, logger, plugins };
  return onHpm3
    ? createOnHpm3({ ...options, agent: new Agent({ keepAlive: true }) })
    : createProxyMiddleware(options);
}

function scopeRules(count: number): hpm.Plugin {
  const others = Array.from({ length: count - 1 }, (_, at) => ({
    path: `/api/service${at}/**`,
    roles: ['admin'],
  }));
  return hpm.scopePlugin({
    rules: [...others, { path: '/api/users/**', methods: ['GET'], scopes: [SCOPE] }],
  });
}

/** The route that the load takes is the last. Every route rewrites, so that places on the upstream are compared too. */
function scopeRoutes(count: number, target: string): hpm.Plugin[] {
  const route = (from: string, to: string, needs: hpm.ScopeOptions): hpm.Plugin =>
    hpm.routePlugin({ path: `${from}/**`, target, rewrite: { from, to }, plugins: [hpm.scopePlugin(needs)] });
  const others = Array.from({ length: count - 1 }, (_, at) =>
    route(`/api/service${at}`, `/service${at}`, { roles: ['admin'] }),
  );
  return [...others, route('/api/users', '/api/users', { scopes: [SCOPE] })];
}

/** By name, the plugins of a contender's stack, in their order. */
export function pluginsOf(
  contender: Contender,
  { target, publicKey, redisPort = 0 }: Surroundings,
): Record<string, hpm.Plugin[]> {
  const { kind, rules = 10, routes, redis } = contender;
  const store = redis ? redisStore({ client: new Redis(redisPort, '127.0.0.1') }) : undefined;
  // A slow Redis must show as a wrong status, and not be hidden by counting locally.
  const limit = {
    ...LIMIT,
    ...(store && { store, storeTimeoutMs: 2000, onStoreFailure: 'refuse' as const }),
  };
  const six = {
    metrics: [hpm.metricsPlugin()],
    auth: [hpm.authPlugin({ jwt: { publicKey, ...CLAIMS } })],
    scope: routes ? scopeRoutes(routes, target) : [scopeRules(rules)],
    rateLimit: [hpm.rateLimitPlugin(limit)],
    circuitBreaker: [hpm.circuitBreakerPlugin()],
    fallthrough: [hpm.fallthroughPlugin()],
  };
  if (kind !== 'production') return six;
  return {
    ...six,
    requestId: [hpm.requestIdPlugin()],
    timeout: [hpm.timeoutPlugin()],
    retry: [hpm.retryPlugin()],
    headers: [hpm.headersPlugin({ forwarded: true })],
    cors: [hpm.corsPlugin({ origins: [ORIGIN] })],
    error: [hpm.errorPlugin()],
  };
}

export function withNext(proxy: RequestListener): RequestListener {
  const wrapped: (...args: [...Parameters<RequestListener>, next: () => void]) => void =
    hpm.withFallthrough(proxy);
  return (req, res) => wrapped(req, res, () => res.writeHead(404).end());
}

export function ourGateway(contender: Contender, surroundings: Surroundings): RequestListener {
  const proxy = proxyOf(contender, surroundings.target, [
    ...Object.values(pluginsOf(contender, surroundings)).flat(),
    ...(contender.cache ? [hpm.cachePlugin({ defaultTtlMs: 3_600_000 })] : []),
    ...(contender.undici ? [undiciPlugin()] : []),
  ]);
  return contender.onExpress ? app().use(hpm.withFallthrough(proxy)) : withNext(proxy);
}
