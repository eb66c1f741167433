import { addFirstMatches, type Match, type Matches } from './first-matches.js';
import { type MountTest, mountsAmong } from './mounts.js';
import type { Pattern } from './pattern.js';
import { endsInSlash, type Reading, segmentsOf } from './readings.js';
import { hasWildcardAt, namesGluedSegment, saysMoreThan } from './specificity.js';
import { type Entry, type PathRoute, possibleFirsts, sameCase, Trie } from './trie.js';
import type { Alias, RouteAlias, View } from './view.js';

/** What a table needs to know of a request. An exchange fits. */
interface Request extends View {
  /** Default: the request's own method and path alone. */
  readonly views?: readonly View[];
  readonly routeAliases?: readonly RouteAlias[];
}

/**
 * Routes in order, with one way to match them for each thing that a match can do. A plugin that decides anything
 * by a table sets `matchesPaths`, since an unsafe path matches nothing.
 */
export class PathTable<T extends PathRoute = PathRoute> {
  readonly #trie: Trie<T>;

  /** @param groupsOf The groups that a route is for. Default: every request. */
  constructor(plugin: string, routes: readonly T[], groupsOf?: (route: T) => readonly string[] | undefined) {
    this.#trie = new Trie(plugin, routes, groupsOf);
  }

  /**
   * The rules that a path would meet with some pattern's prefix in front: `/api/admin`, for the path `/admin`.
   *
   * @param isMount Picks the prefixes. By default, they are those that a pattern has before the path's first segment.
   */
  matchWithPrefixes(view: View, isMount: MountTest = (_prefix, isBeforeName) => isBeforeName): Match<T>[] {
    return view.readings.flatMap((plain) => {
      const rest = plain.segments.filter(Boolean);
      return mountsAmong(this.#trie.prefixesBefore, [rest[0] ?? ''], isMount).flatMap((prefix) => {
        const reading = { ...plain, segments: [...segmentsOf(prefix), ...rest] };
        const entries = possibleFirsts(this.#trie.find(reading, view), reading);
        return entries.map(({ route, pattern }) => ({ route, pattern, reading, isAlias: true }));
      });
    });
  }

  /** For labels: the first route that any reading matches, in any letter case. */
  matchAny(view: View): T | undefined {
    let first: Entry<T> | undefined;
    for (const reading of view.readings) {
      const [entry] = this.#trie.find(reading, view);
      if (entry && (!first || entry.order < first.order)) first = entry;
    }
    return first?.route;
  }

  /** Every route that any reading matches, whatever comes before it. */
  matchAll(view: View): T[] {
    const routes: T[] = [];
    for (const reading of view.readings)
      for (const { route } of this.#trie.find(reading, view)) routes.push(route);
    return routes;
  }

  /** The routes that match however the path is read. Only such a route says where the request is going. */
  matchCertain(view: View): T[] {
    const [first = [], ...others] = view.readings
      .filter((reading) => !endsInSlash(reading))
      .map((reading) =>
        this.#trie
          .find(reading, view)
          .filter((entry) => sameCase(entry, reading) && namesGluedSegment(entry.pattern, view))
          .map(({ route }) => route),
      );
    return first.filter((route) => others.every((routes) => routes.includes(route)));
  }

  /**
   * For what grants: the first route that matches every reading of every view, letter for letter. It has to be one
   * route, since what a grant exempts from depends on its pattern.
   */
  matchEvery(request: Request): T | undefined {
    const matches: { entries: Entry<T>[]; reading: Reading }[] = [];
    for (const view of request.views ?? [request]) {
      if (view.readings.length === 0 || view.namesTwoPlaces?.()) return undefined;
      for (const reading of view.readings) {
        const entries = this.#trie.find(reading, view).filter((each) => sameCase(each, reading));
        if (entries.length === 0) return undefined;
        matches.push({ entries, reading });
      }
    }
    const { route, pattern } =
      matches[0]?.entries.find((first) =>
        matches.every(({ entries }) => entries.some((each) => each.route === first.route)),
      ) ?? {};
    if (!pattern) return undefined;
    const openSegments =
      Math.max(...matches.map(({ reading }) => reading.segments.length)) - pattern.segments.length;
    // A grant must not reach into the place of a narrower route that it does not cover.
    for (const alias of request.routeAliases ?? []) {
      const isNamed = (at: number): boolean => at < 0 || alias.spelled?.[at] === true;
      const isNarrower =
        alias.openSegments < openSegments ||
        (alias.openSegments === openSegments && alias.isExact && pattern.deep) ||
        (alias.openSegments < Infinity && hasWildcardAt(isNamed, pattern, alias, request));
      if (!isNarrower) continue;
      const views = (request.views ?? [request]).map(({ method }) => ({ method, readings: alias.readings }));
      if (!this.matchEvery({ method: request.method, readings: alias.readings, views })) return undefined;
    }
    return route;
  }

  /**
   * For rules where the first match wins: the first match under every way to understand the request.
   *
   * @param known A pattern elsewhere that names the path, such as a public one.
   */
  matchEach(request: Request, known?: Pattern): Matches<T> {
    const result: Matches<T> = {
      matches: [],
      avoided: [],
      covered: true,
      isNamed: true,
      isMisspelled: false,
    };
    for (const view of request.views ?? [request])
      addFirstMatches(this.#trie, view, known && namesGluedSegment(known, view) ? known : undefined, result);
    return result;
  }

  /**
   * For patterns that do not hide each other: all that say more about the request's place than its own patterns do.
   * Those that match its own path, or an alias that only warns, are listed as avoided.
   */
  matchAllNarrower(
    view: View,
    ownPatternsFor: (route: T) => Pattern[],
  ): Pick<Matches<T>, 'matches' | 'avoided'> {
    const result: Pick<Matches<T>, 'matches' | 'avoided'> = { matches: [], avoided: [] };
    const itself: Alias = { readings: view.readings, extraSegments: 0, onlyWarns: true };
    for (const alias of [itself, ...(view.findAliases?.(this.#trie.prefixesBefore) ?? [])]) {
      for (const reading of alias.readings) {
        for (const { route, pattern } of this.#trie.find(reading, view)) {
          if (ownPatternsFor(route).every((own) => saysMoreThan(pattern, own, alias, view)))
            (alias.onlyWarns ? result.avoided : result.matches).push({
              route,
              pattern,
              reading,
              isAlias: true,
            });
        }
      }
    }
    return result;
  }
}
