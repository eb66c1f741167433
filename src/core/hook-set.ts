import { endsInQuery } from '../paths/journey.js';
import type { PluginDefinition } from './definition.js';
import { REMOVE_FORGED_IDENTITY } from './identity-headers.js';
import type { Layer } from './live-call.js';
import type { LiveExchange } from './live-exchange.js';
import type { LiveProxy } from './live-proxy.js';
import { inOrder, type Stage, type UpstreamPhase } from './phases.js';
import { Refusal } from './refusal.js';
import { responseLayer } from './response-hook.js';
import { upstreamLayer } from './upstream-hook.js';

export const UNSAFE_PATH = new Refusal(
  400,
  'invalid_path',
  'The path has a dot segment, a backslash or the like.',
);
const QUERY_IN_PATH =
  'pathRewrite has moved part of the query into the path, where no rule sees it. If you did not mean that, rewrite only what comes before the "?".';

const OVERRIDE_NAMES_TWO_PLACES =
  "A request has an X-Original-URL or X-Rewrite-URL header, and the upstream's paths differ from the client's. An upstream that obeys the header could serve a path that no client path leads to. Remove both headers with a headersPlugin on the proxy.";

const MISLEADING_REWRITE =
  'Middleware or pathRewrite made a dot segment, or a pattern ran on into the query.';

const PATH_CHECK: PluginDefinition = {
  name: 'the path check',
  onRequest(exchange) {
    const { isUnsafe, journey, pathMap, views } = (exchange as LiveExchange).requestPath;
    if (isUnsafe)
      return pathMap.misleads(journey) ? UNSAFE_PATH.because({ cause: MISLEADING_REWRITE }) : UNSAFE_PATH;
    if (endsInQuery(journey)) exchange.proxy.log.warnOnce(QUERY_IN_PATH);
    if (views.some((view) => view.namesTwoPlaces?.())) exchange.proxy.log.warnOnce(OVERRIDE_NAMES_TWO_PLACES);
    return undefined;
  },
};

/** The hooks that one request runs, each list in its order. */
export interface HookSet {
  readonly request: readonly PluginDefinition[];
  /** The `onResponse` and `onUpstream` hooks, wrapped around the attempt. */
  readonly send: Layer;
  readonly settled: readonly PluginDefinition[];
  readonly checksPaths: boolean;
}

export const stageOf = ({ stage = 'admit' }: PluginDefinition): Stage => stage;

/** The proxy's definitions come first, so that no route's plugin can change what the proxy's own decide. */
function definitionsFor({ parent, definitions: own }: LiveProxy): PluginDefinition[] {
  const replaced = own.filter((each) => each.exclusive).map((each) => each.name);
  const inherited =
    parent?.definitions.filter((each) => !(each.exclusive && replaced.includes(each.name))) ?? [];
  return [...new Set([...inherited, ...own])];
}

function layersOf(plugin: PluginDefinition): { phase: UpstreamPhase; wrap: (inner: Layer) => Layer }[] {
  const onResponse = { phase: 'shape' as const, wrap: (inner: Layer) => responseLayer(plugin, inner) };
  const onUpstream = { phase: plugin.phase ?? 'call', wrap: (inner: Layer) => upstreamLayer(plugin, inner) };
  return [plugin.onResponse ? onResponse : [], plugin.onUpstream ? onUpstream : []].flat();
}

/** Sorts the hooks of a proxy or a route. It also completes a route's settings, now that every plugin has attached. */
export function buildHookSet(proxy: LiveProxy, attempt: Layer): HookSet {
  const all = definitionsFor(proxy);
  const firstToMatchPaths = all.findIndex((each) => each.matchesPaths);
  if (firstToMatchPaths !== -1) all.splice(firstToMatchPaths, 0, PATH_CHECK);
  if (proxy.identityHeaders.size > 0) all.unshift(REMOVE_FORGED_IDENTITY);

  proxy.refusalHooks = inOrder(
    all.filter((each) => each.onRefusal),
    stageOf,
  );
  proxy.secretFinders = all.filter((each) => each.findSecrets);
  for (const name of new Set(proxy.parent?.pluginNames))
    if (!proxy.pluginNames.includes(name)) proxy.pluginNames.push(name);
  for (const [name, role] of proxy.parent?.headerRoles ?? []) {
    // A route may set a header again that the proxy has removed.
    if (role !== 'removed' || !proxy.headerRoles.has(name)) proxy.headerRoles.set(name, role);
  }

  return {
    request: inOrder(
      all.filter((each) => each.onRequest),
      stageOf,
    ),
    send: inOrder(all.flatMap(layersOf), ({ phase }) => phase).reduceRight(
      (inner, { wrap }) => wrap(inner),
      attempt,
    ),
    settled: all.filter((each) => each.onSettled),
    checksPaths: firstToMatchPaths !== -1,
  };
}
