import { type MountTest, mountsAmong } from './mounts.js';
import { type Pattern, parsePattern } from './pattern.js';
import { countNamed, foldCase, joinSegments, type Reading, segmentsOf } from './readings.js';
import { CATCH_ALL, depthOf, hasWildcardAt, saysMoreThan } from './specificity.js';
import {
  type Alias,
  ANY_SEGMENT,
  type PrefixesBefore,
  type RouteAlias,
  SOME_VALUE,
  type View,
} from './view.js';

export interface PathRoute {
  readonly path: string;
  /** Default: all. GET covers HEAD. */
  readonly methods?: readonly string[] | undefined;
}

/** A table can hold routes that are for some groups of requests only, such as those to certain hosts. */
const ALL_GROUPS = [''];

export interface Match<T> {
  readonly route: T;
  readonly pattern: Pattern;
  readonly reading: Reading;
  /** Whether it matched another client path that leads to the same place on the upstream. */
  readonly isAlias?: boolean;
}

/** What a table needs to know of a request. An exchange fits. */
interface Request extends View {
  /** Default: the request's own method and path alone. */
  readonly views?: readonly View[];
  readonly routeAliases?: readonly RouteAlias[];
}

/** The rules that a request has to pass. */
export interface Matches<T> {
  readonly matches: Match<T>[];
  /** Rules for another path to the same place, which the request's own `pathRewrite` entry or a `router` keeps off. */
  readonly avoided: Match<T>[];
  /** False if some method and path that the request may stand for matches no rule. */
  covered: boolean;
  /** Whether a rule with a literal segment matches the request's own path. A catch-all has none. */
  isNamed: boolean;
  /** Whether a strict backend would see a path that no rule matches, as with `/users/ME` and a rule for `/users/me`. */
  isMisspelled: boolean;
}

interface Entry<T> {
  readonly order: number;
  readonly route: T;
  readonly pattern: Pattern;
  readonly methods: ReadonlySet<string> | undefined;
}

class Branch<T> {
  readonly literals = new Map<string, Branch<T>>();
  wildcard: Branch<T> | undefined;
  readonly ending: Entry<T>[] = [];
  readonly deep: Entry<T>[] = [];

  child(segment: string | undefined): Branch<T> {
    const child = (segment === undefined ? this.wildcard : this.literals.get(segment)) ?? new Branch();
    if (segment === undefined) this.wildcard = child;
    else this.literals.set(segment, child);
    return child;
  }

  collect(segments: readonly string[], depth: number, method: string, found: Entry<T>[]): void {
    const segment = segments[depth];
    for (const entry of this.deep) if (entry.methods?.has(method) !== false) found.push(entry);
    if (segment === undefined) {
      for (const entry of this.ending) if (entry.methods?.has(method) !== false) found.push(entry);
      return;
    }
    const literal = this.literals.get(segment) ?? this.literals.get(foldCase(segment));
    literal?.collect(segments, depth + 1, method, found);
    // Fastify takes an empty segment for a parameter. A last one is only a trailing slash.
    if (segment !== '' || depth < segments.length - 1)
      this.wildcard?.collect(segments, depth + 1, method, found);
  }
}

export function methodSet(methods: readonly string[]): Set<string> {
  const set = new Set(methods.map((method) => method.toUpperCase()));
  return set.has('GET') ? set.add('HEAD') : set;
}

/** The positions of the literal segments that match only if letter case is ignored. */
function caseDifferences({ pattern }: Entry<unknown>, { segments }: Reading): number[] {
  const positions: number[] = [];
  for (const [at, literal] of pattern.segments.entries()) {
    if (literal !== undefined && literal !== segments[at]) positions.push(at);
  }
  return positions;
}

function sameCase({ pattern }: Entry<unknown>, { segments }: Reading): boolean {
  return pattern.segments.every((literal, at) => literal === undefined || literal === segments[at]);
}

/**
 * Of the entries that match a reading, those that some backend would take for the first match. A mount, a rewrite
 * and each router behind them may heed letter case or ignore it, so any segment may be compared either way.
 */
function possibleFirsts<T>(found: readonly Entry<T>[], reading: Reading): readonly Entry<T>[] {
  const [first] = found;
  if (found.length < 2) return found;
  if (first && sameCase(first, reading)) return [first];
  const differences = found.map((entry) => caseDifferences(entry, reading));
  return found.filter((_, at) => {
    const own = differences[at] ?? [];
    return !differences.slice(0, at).some((earlier) => earlier.every((position) => own.includes(position)));
  });
}

/** Another reading of the same path lacks that slash, and speaks for both. */
export const endsInSlash = ({ segments }: Reading): boolean =>
  segments.at(-1) === '' && segments.at(-2) !== '';

/** `/api/**` says nothing about `/api/melissa` once `^/api/me` has made it `/users/melissa`. */
const namesGluedSegment = ({ segments }: Pattern, { gluedAt }: View): boolean =>
  gluedAt === undefined || segments[gluedAt] !== undefined;

/** As `/users/7;/avatar` is by a backend that stops at the semicolon. */
const isCutShort = (reading: Reading, [literal]: readonly Reading[]): boolean =>
  countNamed(reading) < countNamed(literal);

/** A parameter in a mount keeps the value that the request gave it, and not one from another request. */
function withOwnValues(
  reading: Reading,
  pattern: Pattern,
  { mount = [], isBesideMount }: Alias,
  view: View,
): Reading {
  if (!isBesideMount) return reading;
  const sent = view.readings[0]?.segments ?? [];
  const isParameter = (at: number): boolean => at < mount.length && pattern.segments[at] === undefined;
  return {
    ...reading,
    segments: reading.segments.map((each, at) => (isParameter(at) ? (sent[at] ?? each) : each)),
  };
}

/** An escaped letter or digit. No ordinary client writes one, and a router that does not decode it goes elsewhere. */
const NEEDLESS_ESCAPE = /%(3\d|[46][1-9a-f]|[57][\da])/i;

/**
 * Routes in order, held in a trie so that their number does not slow a match. A plugin that decides anything
 * by a table sets `matchesPaths`, since an unsafe path matches nothing.
 */
export class PathTable<T extends PathRoute = PathRoute> {
  /** By group. */
  readonly #roots = new Map<string, Branch<T>>();
  /** For each literal segment, the prefixes that patterns have in front of it. */
  readonly #prefixes = new Map<string, Set<string>>();
  readonly #prefixesBefore: PrefixesBefore = (segment) => this.#prefixes.get(foldCase(segment)) ?? [];

  /** @param groupsOf The groups that a route is for. Default: every request. */
  constructor(plugin: string, routes: readonly T[], groupsOf?: (route: T) => readonly string[] | undefined) {
    for (const [order, route] of routes.entries()) {
      const methods = route.methods && methodSet(route.methods);
      // "/docs/" is also read as "/docs", so it has to match both.
      for (const source of new Set([route.path, route.path.replace(/(?<=.)\/$/, '')])) {
        const pattern = parsePattern(plugin, source);
        for (const group of groupsOf?.(route) ?? ALL_GROUPS) {
          const root = this.#roots.get(group) ?? new Branch<T>();
          this.#roots.set(group, root);
          const branch = pattern.segments.reduce((at, part) => at.child(part && foldCase(part)), root);
          (pattern.deep ? branch.deep : branch.ending).push({ order, route, pattern, methods });
        }
        this.#notePrefixes(pattern);
      }
    }
  }

  #notePrefixes({ segments }: Pattern): void {
    for (let at = 1; at <= segments.length; at++) {
      const prefix = joinSegments(segments.slice(0, at).map((each) => each ?? SOME_VALUE));
      const key = foldCase(segments[at] ?? ANY_SEGMENT);
      this.#prefixes.set(key, (this.#prefixes.get(key) ?? new Set()).add(prefix));
    }
  }

  /**
   * The rules that a path would meet with some pattern's prefix in front: `/api/admin`, for the path `/admin`.
   *
   * @param isMount Picks the prefixes. By default, they are those that a pattern has before the path's first segment.
   */
  matchWithPrefixes(view: View, isMount: MountTest = (_prefix, isBeforeName) => isBeforeName): Match<T>[] {
    return view.readings.flatMap((plain) => {
      const rest = plain.segments.filter(Boolean);
      return mountsAmong(this.#prefixesBefore, [rest[0] ?? ''], isMount).flatMap((prefix) => {
        const reading = { ...plain, segments: [...segmentsOf(prefix), ...rest] };
        const entries = possibleFirsts(this.#find(reading, view), reading);
        return entries.map(({ route, pattern }) => ({ route, pattern, reading, isAlias: true }));
      });
    });
  }

  #find(reading: Reading, { method, groups = ALL_GROUPS }: View): Entry<T>[] {
    const found: Entry<T>[] = [];
    for (const group of groups) this.#roots.get(group)?.collect(reading.segments, 0, method, found);
    return found.length > 1 ? found.sort((a, b) => a.order - b.order) : found;
  }

  /** For labels: the first route that any reading matches, in any letter case. */
  matchAny(view: View): T | undefined {
    let first: Entry<T> | undefined;
    for (const reading of view.readings) {
      const [entry] = this.#find(reading, view);
      if (entry && (!first || entry.order < first.order)) first = entry;
    }
    return first?.route;
  }

  /** Every route that any reading matches, whatever comes before it. */
  matchAll(view: View): T[] {
    return view.readings.flatMap((reading) => this.#find(reading, view).map((entry) => entry.route));
  }

  /** The routes that match however the path is read. Only such a route says where the request is going. */
  matchCertain(view: View): T[] {
    const [first = [], ...others] = view.readings
      .filter((reading) => !endsInSlash(reading))
      .map((reading) =>
        this.#find(reading, view)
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
        const entries = this.#find(reading, view).filter((each) => sameCase(each, reading));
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
      this.#matchView(view, known && namesGluedSegment(known, view) ? known : undefined, result);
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
    for (const alias of [itself, ...(view.findAliases?.(this.#prefixesBefore) ?? [])]) {
      for (const reading of alias.readings) {
        for (const { route, pattern } of this.#find(reading, view)) {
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

  #matchView(view: View, known: Pattern | undefined, result: Matches<T>): void {
    const { readings } = view;
    const own: Pattern[] = [];
    let covered = readings.length > 0;
    // An own pattern keeps an alias's rule off only if no reading of the path falls outside all patterns.
    let isCertain = true;
    for (const reading of readings) {
      const entries = possibleFirsts(this.#find(reading, view), reading);
      if (entries.length === 0 && reading.canonical) covered = false;
      const isMatched = entries.some((entry) => sameCase(entry, reading));
      isCertain &&= isMatched || endsInSlash(reading);
      result.isMisspelled ||=
        entries.length === 0
          ? reading.segments.some((segment) => NEEDLESS_ESCAPE.test(segment)) || isCutShort(reading, readings)
          : !isMatched;
      for (const { route, pattern } of entries) {
        result.matches.push({ route, pattern, reading });
        own.push(pattern);
      }
    }
    const isNamed = covered && own.every((pattern) => depthOf(pattern) > -Infinity);
    result.isNamed &&= isNamed;
    isCertain &&= own.every((pattern) => namesGluedSegment(pattern, view));
    const { rewrittenSegments } = view;
    // No pattern says whether the prefix of the request's own `pathRewrite` entry is open.
    const isEntryUnjudged =
      rewrittenSegments !== undefined &&
      [...own, known ?? CATCH_ALL].every((each) => each.segments[rewrittenSegments - 1] === undefined);

    for (const alias of view.findAliases?.(this.#prefixesBefore) ?? []) {
      let coversAlias = alias.readings.length > 0;
      for (const reading of alias.readings) {
        const entries = possibleFirsts(this.#find(reading, view), reading);
        if (entries.length === 0 && reading.canonical) coversAlias = false;
        for (const { route, pattern } of entries) {
          const saysMore = (other: Pattern): boolean => saysMoreThan(pattern, other, alias, view);
          const applies =
            (isNamed && isCertain ? own.some(saysMore) : saysMore(CATCH_ALL)) && saysMore(known ?? CATCH_ALL);
          const match = {
            route,
            pattern,
            reading: withOwnValues(reading, pattern, alias, view),
            isAlias: true,
          };
          if (!alias.onlyWarns) {
            if (applies) result.matches.push(match);
          } else if (depthOf(pattern) > -Infinity && (applies || isEntryUnjudged)) result.avoided.push(match);
        }
      }
      covered ||= coversAlias && view.isOverride === true && !alias.onlyRestricts;
    }
    result.covered &&= covered;
  }
}
