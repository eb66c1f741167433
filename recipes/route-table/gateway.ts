import * as hpm from 'hpm-plugins';
import { createPathMatcher } from 'hpm-plugins/kit';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { loadTable, type Route } from './load.ts';

const UNUSED = 'http://unused.invalid'; // HPM insists on a target, but only the routes' targets are called.
const NOT_FOUND = hpm.refuse(404, 'not_found', 'There is nothing at this path.');
const patternsOf = ({ paths, methods }: Route) => paths.map((path) => ({ path, methods }));
export const [metrics, shutdown] = [hpm.metricsPlugin(), hpm.drainPlugin()];
const keepAlive = hpm.keepAlivePlugin();
const allowances = new Map<string, number>(); // Kept outside the limiters, so that a new limit keeps the counts.
const made: Record<string, hpm.Plugin> = {};

/** Makes a plugin once for each set of options, so that its counts, keys or connections outlive a reload. */
function reuse<T>(create: (options: T) => hpm.Plugin, options: T): hpm.Plugin {
  const key = create.name + JSON.stringify(options);
  made[key] ??= create(options);
  return made[key];
}

function limiterOf({ name, paths, methods, limit }: Partial<Route> & { name: string }): hpm.Plugin[] {
  const options = { name, paths, methods, windowMs: limit?.windowMs, limit: () => allowances.get(name) ?? 0 };
  return limit ? [reuse(hpm.rateLimitPlugin, options)] : [];
}

function routeOf(route: Route, jwt: hpm.JwtOptions, limiters: hpm.Plugin[]): hpm.Plugin {
  const { paths, methods, scopes, roles, cache, headersFromEnv: secrets } = route;
  const { target = UNUSED, targets, rewrite } = route.internal ? {} : route;
  const plugins = [
    route.internal && hpm.guardPlugin(() => NOT_FOUND),
    reuse(hpm.authPlugin, { jwt, public: route.public ? patternsOf(route) : [] }),
    (scopes || roles) && hpm.scopePlugin({ ...(scopes && { scopes }), ...(roles && { roles }) }),
    ...limiters, // All of them, since a limit also counts the requests that an earlier route takes.
    reuse(hpm.headersPlugin, { forwarded: true, rewriteLocation: true, request: { set: secrets } }),
    hpm.timeoutPlugin({ responseMs: route.timeoutMs }),
    targets && hpm.balancerPlugin({ targets }),
    (route.retries ?? targets) && hpm.retryPlugin({ retries: route.retries }),
    cache && hpm.cachePlugin(cache === true ? {} : cache),
  ].filter((plugin) => typeof plugin === 'function');
  return hpm.routePlugin({ name: route.name, path: paths, methods, target, rewrite, plugins });
}

export function createProxy(file: string, jwt: hpm.JwtOptions) {
  const { routes, limit, corsOrigins } = loadTable(file);
  const limited = [...routes, { name: 'all.routes', limit }];
  const plugins = routes.map((route) => routeOf(route, jwt, limited.flatMap(limiterOf)));
  const known = createPathMatcher('routes', routes.flatMap(patternsOf)); // It checks override headers too.
  const step = (exchange: hpm.Exchange) => (known.each(exchange).covered ? undefined : NOT_FOUND);
  if (corsOrigins) plugins.push(hpm.corsPlugin({ origins: corsOrigins }));
  plugins.push(hpm.stepPlugin({ name: 'needsRoute', stage: 'shape', step }), metrics.forProxy('gateway'));
  plugins.push(hpm.requestIdPlugin(), hpm.circuitBreakerPlugin(), hpm.errorPlugin(), keepAlive, shutdown);
  const proxy = createProxyMiddleware({ target: UNUSED, changeOrigin: true, ejectPlugins: true, plugins });
  for (const { name, limit } of limited) if (limit) allowances.set(name, limit.requests);
  return proxy;
}
