// A proxy knows only its own plugins, and a mount or a `pathFilter` is no access check. So if one proxy can reach
// the paths that another protects, a client can spell its way round that protection.
import type { Target } from '../http/target.js';
import type { Journey } from '../paths/journey.js';
import { pathOf, type Reading, readingsOf } from '../paths/readings.js';
import type { PluginDefinition } from './definition.js';
import type { LiveExchange } from './live-exchange.js';
import type { LiveProxy } from './live-proxy.js';
import { isAdmitHook } from './other-routes.js';

/** An app with more proxies than this makes them on demand, and they must not be kept alive here. */
const MAX_PROXIES = 64;

/** What a proxy's first upstream call shows about it. */
interface Sample {
  readonly proxy: LiveProxy;
  readonly target: Target;
  readonly journey: Journey;
  /** Of the path that the upstream got. */
  readonly readings: readonly Reading[];
}

const samplesByServer = new WeakMap<object, Sample[]>();

const accessPluginsOf = (proxy: LiveProxy): PluginDefinition[] =>
  [proxy, ...proxy.routes].flatMap(({ definitions }) => definitions.filter(isAdmitHook));

/** Whether some client path leads through one proxy to where the other's request went. */
function reaches({ proxy: { pathMap }, target, journey }: Sample, other: Sample): boolean {
  return pathMap
    .clientPathsOf(other.readings, target.url.pathname, journey, false)
    .filter((alias) => !alias.onlyRestricts)
    .some((alias) => alias.readings.some(({ segments }) => pathMap.mayTake(journey.mount, segments)));
}

function warnIfAvoidable(guarded: Sample, other: Sample): void {
  if (!reaches(other, guarded)) return;
  const others = accessPluginsOf(other.proxy);
  // Two proxies for the very same paths may each have a login of their own. A narrower one is there to be stricter.
  const isNarrower = !reaches(guarded, other);
  const missing = accessPluginsOf(guarded.proxy).find(
    (plugin) => !others.some((each) => (isNarrower ? each === plugin : each.name === plugin.name)),
  );
  if (!missing) return;
  guarded.proxy.log.warnOnce(
    `Two proxies lead to the same paths on ${guarded.target.origin}, and a client may avoid the ${missing.name} of one by way of the other, as with //admin for /admin. Use one proxy with routes, or list the same plugin object on both.`,
  );
}

/** Call it once for each proxy. It warns if this proxy and another on the same server are a way round each other. */
export function compareWithSiblings({ req, proxy, target, options, requestPath }: LiveExchange): void {
  const server: unknown = Reflect.get(req.socket, 'server');
  if (!server) return;
  const samples = samplesByServer.get(server) ?? [];
  if (samples.length >= MAX_PROXIES) return;
  const own: Sample = {
    proxy: proxy.parent ?? proxy,
    target,
    journey: requestPath.journey,
    readings: readingsOf(pathOf(target.pathFor(req.url ?? '/', options))),
  };
  for (const other of samples.filter((each) => each.target.origin === target.origin)) {
    warnIfAvoidable(own, other);
    warnIfAvoidable(other, own);
  }
  samplesByServer.set(server, [...samples, own]);
}
