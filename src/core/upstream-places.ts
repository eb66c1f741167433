// Targets and rewrites can lead two client paths to one place on an upstream. A route's plugins must not be
// avoided by taking the other path.
import type { Target } from '../http/target.js';
import { countNamed, joinSegments, namedSegmentsOf } from '../paths/readings.js';
import type { PathTable } from '../paths/table.js';
import type { RouteAlias, View } from '../paths/view.js';
import type { PluginDefinition } from './definition.js';
import { innerPatternsOf } from './inner-patterns.js';
import type { LiveExchange } from './live-exchange.js';
import type { LiveProxy } from './live-proxy.js';
import { checksAccess, isAdmitHook, protectsItsPaths } from './other-routes.js';
import { baseOf, type Entry, isReadingOf, PlaceIndex, type Way } from './place-index.js';
import { isNarrower, namesASegment, shapeOf } from './place-shape.js';
import { hasOwnBalancer } from './pools.js';
import { hasOverlappingTargets, leadsElsewhere, type RouteUpstreams } from './route-upstreams.js';

/** How many more segments the upstream's path has than the client's. */
const segmentsAddedBy = ({ place, clientPath }: Way): number => countNamed(place) - countNamed(clientPath);

/** @param tableSegments How many segments an entry of a `router` table has put in front of the request's path. */
function aliasFor(
  way: Way,
  view: View,
  own: LiveProxy | undefined,
  openSegments: number,
  tableSegments: number,
): RouteAlias {
  const { context, clientPath, shape } = way;
  const isOverride = view.isOverride === true;
  const from = isOverride ? undefined : own?.route?.rewrite?.from;
  const ownLength = countNamed(view.readings[0]) + way.splitSegments;
  const extraSegments = countNamed(clientPath) - ownLength;
  const keepsTargetPath = tableSegments > 0 && !context.route?.rewrite;
  const moved = segmentsAddedBy(way);
  return {
    readings: [clientPath],
    extraSegments,
    rewrittenSegments: from === undefined ? undefined : namedSegmentsOf(from).length,
    targetSegments: keepsTargetPath ? tableSegments - moved : undefined,
    spelled: Array.from(
      { length: shape.spelled.length - moved },
      (_, at) => shape.spelled[at + moved] ?? true,
    ),
    mount: way.isMounted ? [] : undefined,
    onlyRestricts: true,
    isOverride,
    openSegments,
    isExact: shape.isExact,
  };
}

const openDoorWarning = ({ route }: LiveProxy): string =>
  `The route for "${route?.paths[0]}" leads to the root of an upstream that other requests also reach, without that route's plugins. Give the route a target of its own, or refuse requests that have no route.`;

const otherHostWarning = ({ route }: LiveProxy): string =>
  `A request for another host may have reached the place of the route for "${route?.hosts?.[0]}", without that route's plugins. Add a route or a rule that closes that path on the other hosts.`;

const isGuardedHost = (context: LiveProxy): boolean =>
  context.route?.hosts !== undefined && checksAccess(context);

/** Whether a client can reach a route's place without matching the route: by another path, or on another host. */
export function hasOtherWays(proxy: LiveProxy, upstreams: RouteUpstreams): boolean {
  if (hasOverlappingTargets(proxy)) return true;
  const basePath = (target: Target): string => joinSegments(baseOf(target, proxy));
  const basePathsOf = (context: LiveProxy): string[] =>
    upstreams.destinationsFor(context).map(({ target }) => basePath(target));
  const proxyPaths = basePathsOf(proxy);
  const hasOtherPath = (context: LiveProxy): boolean =>
    (context.route?.target !== undefined || hasOwnBalancer(context)) &&
    basePathsOf(context).some((path) => proxyPaths.some((each) => each !== path));
  return proxy.routes.some((each) => each.route?.rewrite || hasOtherPath(each) || isGuardedHost(each));
}

/** Answers "which other routes lead where this request is going?". */
export class UpstreamPlaces {
  /** By the client's path. */
  readonly #routes: PathTable<Entry>;
  readonly #upstreams: RouteUpstreams;
  readonly #index: PlaceIndex;
  /** The protected routes that are for certain hosts, as if they were for all. */
  readonly #ofAnyHost: PlaceIndex | undefined;

  constructor(
    proxy: LiveProxy,
    entries: readonly Entry[],
    routes: PathTable<Entry>,
    upstreams: RouteUpstreams,
  ) {
    this.#routes = routes;
    this.#upstreams = upstreams;
    this.#index = new PlaceIndex(proxy, entries, upstreams);
    const ofAnyHost = entries
      .filter(({ context }) => isGuardedHost(context))
      .concat(proxy.routes.filter(isGuardedHost).flatMap(innerPatternsOf))
      .map((entry) => ({ ...entry, hosts: undefined }));
    if (ofAnyHost.length > 0) this.#ofAnyHost = new PlaceIndex(proxy, ofAnyHost, upstreams);
  }

  /**
   * The routes that lead to the place where this request is going, and say more about it than its own route.
   * It also tells the request of their client paths, so that the proxy's own rules for those apply.
   */
  routesFor(exchange: LiveExchange, own: LiveProxy | undefined, views: readonly View[]): LiveProxy[] {
    const targets = this.#upstreams.namesFor(exchange, own);
    const isByTable = this.#upstreams.isChosenByTable(exchange, own);

    const aliases: RouteAlias[] = [];
    const others: LiveProxy[] = [];
    for (const { view, target } of views.flatMap((view) => targets.map((target) => ({ view, target })))) {
      const direct = this.#index.waysTo(target, exchange, own, view);
      const ways = [...direct, ...direct.flatMap((way) => this.#guardsOf(way, view))];
      const ownWays = this.#ownAmong(ways, own, view);
      const isUnjudged =
        !own ||
        (!own.route?.rewrite && !checksAccess(own) && !ownWays.some(({ shape }) => namesASegment(shape)));
      const openDoor =
        isUnjudged && ways.find((way) => !namesASegment(way.shape) && isGuardedRewrite(way.context));
      if (openDoor) exchange.proxy.log.warnOnce(openDoorWarning(openDoor.context));
      this.#warnOfOtherHosts(exchange, target, own, view, ways, ownWays);
      // A table's entry is the user's own choice, so a pattern that is wider than its path does not close it.
      const tableSegments =
        isByTable && !view.isOverride ? baseOf(exchange.target, exchange.proxy).length : 0;
      for (const way of ways) {
        const { context, shape, isJudged, place } = way;
        if (isJudged) continue;
        const isSpecific =
          ownWays.length > 0
            ? ownWays.every((each) => isNarrower(shape, each.shape))
            : namesASegment(shape) || (tableSegments > 0 && shape.spelled.length > tableSegments);
        const saysMore =
          context.route !== undefined &&
          isSpecific &&
          shape.spelled.length >= tableSegments &&
          !this.#isShadowed(way, direct, view);
        const openSegments = saysMore ? place.segments.length - shape.spelled.length : Infinity;
        aliases.push(aliasFor(way, view, own, openSegments, tableSegments));
        if (saysMore) others.push(context);
      }
    }
    if (aliases.length > 0) exchange.requestPath.noteRouteAliases(aliases);
    return others;
  }

  /** An upstream may serve each host other content, so the route for another host does not apply. */
  #warnOfOtherHosts(
    exchange: LiveExchange,
    target: Target,
    own: LiveProxy | undefined,
    view: View,
    ways: readonly Way[],
    ownWays: readonly Way[],
  ): void {
    const index = this.#ofAnyHost;
    if (!index) return;
    const isSkipped = (plugin: PluginDefinition): boolean =>
      isAdmitHook(plugin) && ![exchange.proxy, own].some((each) => each?.definitions.includes(plugin));
    // Only a route that is for the request's host says that the same paths are open there.
    const saysMore = ({ shape }: Way, than: Way): boolean =>
      own?.route?.hosts ? isNarrower(shape, than.shape) : !isNarrower(than.shape, shape);
    const missed = index
      .waysTo(target, exchange, own, view)
      .find(
        (way) =>
          way.context.route &&
          way.context.definitions.some(isSkipped) &&
          !ways.some(({ context }) => context === way.context) &&
          ownWays.every((each) => saysMore(way, each)),
      );
    if (missed) exchange.warningIfAdmitted = otherHostWarning(missed.context);
  }

  /** The ways that say how specific the request's own route is about its place. */
  #ownAmong(ways: readonly Way[], own: LiveProxy | undefined, view: View): Way[] {
    const all = ways.filter(({ context }) => context === own);
    if (view.isOverride) return all;
    // A narrow pattern says nothing about a request that it matches only under some readings.
    const patterns = this.#routes.matchCertain(view).filter(({ context }) => context === own);
    const certain = all.filter(({ clientPattern }) => patterns.some(({ path }) => path === clientPattern));
    // Nor does a `pathRewrite` entry that the request did not go through.
    const taken = certain.filter(({ clientPath }) => isReadingOf(view, clientPath.segments));
    return taken.length > 0 ? taken : certain;
  }

  /** The routes that would take a request for the way's client path. */
  #takersOf({ clientPath }: Way, { method, groups }: View): Entry[] {
    return this.#routes
      .matchEach({ method, groups, readings: [clientPath] })
      .matches.map(({ route }) => route);
  }

  /** An earlier route may be there only to guard a part of this way. It then counts as the more specific of the two. */
  #guardsOf(way: Way, view: View): Way[] {
    const { context: via, isJudged } = way;
    if (isJudged || !via.route) return [];
    const moved = segmentsAddedBy(way);
    return this.#takersOf(way, view)
      .filter(({ context }) => context !== via && !leadsElsewhere(context, via))
      .flatMap(({ context, path }) =>
        [way.shape, shapeOf(path, moved)].map((shape) => ({ ...way, context, clientPattern: path, shape })),
      );
  }

  /** Whether the way's client path belongs to earlier routes, which lead to the same place. */
  #isShadowed(way: Way, ways: readonly Way[], view: View): boolean {
    const { context, place } = way;
    const firsts = this.#takersOf(way, view);
    const leadsThere = (first: LiveProxy): boolean =>
      ways.some((each) => each.context === first && each.place === place);
    return (
      firsts.length > 0 && firsts.every((first) => first.context !== context && leadsThere(first.context))
    );
  }
}

const isGuardedRewrite = (context: LiveProxy): boolean =>
  context.route?.rewrite !== undefined && protectsItsPaths(context);
