import type { Exchange } from '../core/exchange.js';
import type { LiveExchange } from '../core/live-exchange.js';
import { publicPathSlot } from '../core/principal.js';
import type { Match } from '../paths/first-matches.js';
import { contains, namedLength, paramsOf, parsePattern } from '../paths/pattern.js';
import { endsInSlash, readingsOf } from '../paths/readings.js';
import { PathTable } from '../paths/table.js';
import type { PathRoute } from '../paths/trie.js';
import type { View } from '../paths/view.js';
import { warnAboutGaps } from './rule-gaps.js';

/** A rule that a request has to pass. */
export interface RuleMatch<T> {
  readonly route: T;
  /** The decoded `:name` segments, under one reading of the path. */
  readonly params: Record<string, string>;
  /** If that reading cut dots or spaces from the ends of segments: the same segments as they were sent. */
  readonly untrimmedParams: Record<string, string> | undefined;
  /** Whether it matched another client path that leads to the same place on the upstream. */
  readonly isAlias: boolean;
}

interface RuleMatches<T> {
  readonly matches: readonly RuleMatch<T>[];
  /** False if some method and path that the request may stand for matches no rule. */
  readonly covered: boolean;
  /** Call it for a request that is let in. It warns once about each way in which it may have missed a rule. */
  warnAboutGaps(mayRefuse: (route: T) => boolean, deniesOthers: boolean): void;
}

/**
 * Matches requests against patterns, under every reading that a backend might give their paths. Pick the method by
 * what a match does. A plugin that decides anything by one sets `matchesPaths`.
 */
export interface PathMatcher<T> {
  /** To label: the first route that any reading of the path matches. */
  first(exchange: Exchange): T | undefined;
  /** To restrict: whether the request, or this plain path, may stand for a matching one. An unsafe path always may. */
  some(request: Exchange | string): boolean;
  /** To grant: a route, but only if every reading and every override matches one, letter for letter. */
  every(exchange: Exchange): T | undefined;
  /** To choose one policy: the first route, if every reading of the request line agrees on it. */
  only(exchange: Exchange): T | undefined;
  /** For rules where the first match wins: the first match under each reading, all of which must pass. */
  each(exchange: Exchange): RuleMatches<T>;
}

class LazyMatch<T> implements RuleMatch<T> {
  readonly route: T;
  readonly isAlias: boolean;
  readonly #match: Match<T>;
  readonly #all: readonly Match<T>[];

  constructor(match: Match<T>, all: readonly Match<T>[]) {
    this.route = match.route;
    this.isAlias = match.isAlias === true;
    this.#match = match;
    this.#all = all;
  }

  get params(): Record<string, string> {
    return paramsOf(this.#match.pattern, this.#match.reading.segments);
  }

  get untrimmedParams(): Record<string, string> | undefined {
    const sent =
      this.#match.reading.trimmed &&
      this.#all.find(({ route, reading }) => route === this.route && reading.canonical);
    return sent ? paramsOf(sent.pattern, sent.reading.segments) : undefined;
  }
}

/**
 * Compiles routes, each with a `path` such as `/users/:id` or `/admin/**`, and optionally `methods`.
 *
 * @param plugin Named in the error for a bad pattern, and in warnings.
 */
export function createPathMatcher<T extends PathRoute>(plugin: string, routes: readonly T[]): PathMatcher<T> {
  const table = new PathTable(plugin, routes);
  const pathOf = (exchange: Exchange): LiveExchange['requestPath'] => (exchange as LiveExchange).requestPath;

  let narrowestFirst: PathTable<T> | undefined;
  const lengthOf = ({ path }: T): number => namedLength(parsePattern(plugin, path));

  function restricts(exchange: LiveExchange): boolean {
    if (exchange.requestPath.isUnsafe) return true;
    const { standIns } = exchange.requestPath;
    if (standIns)
      return table.matchEach({ method: exchange.method, readings: [], views: standIns }).matches.length > 0;
    // A wide pattern must not hide a narrow one, which may apply to more of the other paths to its place.
    narrowestFirst ??= new PathTable(
      plugin,
      routes.toSorted((a, b) => lengthOf(b) - lengthOf(a)),
    );
    const found = narrowestFirst.matchEach(exchange.requestPath);
    if (found.matches.length > 0) return true;
    // Such a list is not meant to cover every path, and two paths to one place may each have a list of their own.
    const avoided = exchange.requestPath.pathMap.untraced ? found.avoided : [];
    warnAboutGaps(
      plugin,
      table,
      exchange,
      { ...found, covered: true, isNamed: true, avoided },
      () => true,
      false,
    );
    return false;
  }

  function some(request: Exchange | string): boolean {
    if (typeof request !== 'string') return restricts(request as LiveExchange);
    const readings = readingsOf(request);
    return readings.length === 0 || table.matchAny({ method: 'GET', readings }) !== undefined;
  }

  function only(exchange: Exchange): T | undefined {
    const { method, readings } = pathOf(exchange);
    const route = table.matchAny({ method, readings });
    return route === table.matchEvery({ method, readings }) ? route : undefined;
  }

  function eachOfStandIns(method: string, views: readonly View[]): RuleMatches<T> {
    const { matches } = table.matchEach({ method, readings: [], views });
    // A stand-in may hold only a lax reading of the path, so each reading needs a rule, letter for letter.
    const covered = views.every((view) =>
      view.readings.every(
        (reading) => endsInSlash(reading) || table.matchCertain({ ...view, readings: [reading] }).length > 0,
      ),
    );
    return {
      matches: matches.map((match) => new LazyMatch({ ...match, isAlias: true }, matches)),
      covered,
      warnAboutGaps() {},
    };
  }

  function each(exchange: Exchange): RuleMatches<T> {
    const path = pathOf(exchange);
    if (path.standIns) return eachOfStandIns(path.method, path.standIns);
    const publicPath = publicPathSlot.get(exchange);
    const found = table.matchEach(
      path,
      publicPath === undefined ? undefined : parsePattern(plugin, publicPath),
    );
    const { matches, covered } = found;
    return {
      matches: matches.map((match) => new LazyMatch(match, matches)),
      covered,
      warnAboutGaps: (mayRefuse, deniesOthers) => {
        // A public pattern takes the place of a rule.
        const judged = publicPath === undefined ? found : { ...found, covered: true, isNamed: true };
        warnAboutGaps(plugin, table, exchange as LiveExchange, judged, mayRefuse, deniesOthers);
      },
    };
  }

  return {
    first: (exchange) => table.matchAny(pathOf(exchange)),
    some,
    every: (exchange) => table.matchEvery(pathOf(exchange)),
    only,
    each,
  };
}

/** Whether the pattern `outer` matches every path that the pattern `inner` does. */
export function patternContains(outer: string, inner: string): boolean {
  return contains(parsePattern('patternContains', outer), parsePattern('patternContains', inner));
}

/** Every method that the upstream may take the request for: its own, and any that an override names. */
export function methodsOf(exchange: Exchange): string[] {
  return (exchange as LiveExchange).requestPath.views.map((view) => view.method);
}

/** Whether the request names another method or URL for the upstream to act on. A check on `req` alone would miss that. */
export function hasOverride(exchange: Exchange): boolean {
  const { views } = (exchange as LiveExchange).requestPath;
  return views.length > 1 || views.some((view) => view.isOverride);
}
