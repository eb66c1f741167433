import { type Pattern, parsePattern } from './pattern.js';
import { foldCase, type Reading } from './readings.js';

export interface Route {
  readonly path: string;
  /** Default: all. GET covers HEAD. */
  readonly methods?: readonly string[] | undefined;
}

export interface Match<T> {
  readonly route: T;
  readonly pattern: Pattern;
  readonly reading: Reading;
}

/** What a table needs to know of a request. An exchange fits. */
interface Request {
  readonly method: string;
  readonly readings: readonly Reading[];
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
    if (segment !== '') this.wildcard?.collect(segments, depth + 1, method, found);
  }
}

export function methodSet(methods: readonly string[]): Set<string> {
  const set = new Set(methods.map((method) => method.toUpperCase()));
  return set.has('GET') ? set.add('HEAD') : set;
}

function sameCase({ pattern }: Entry<unknown>, { segments }: Reading): boolean {
  return pattern.segments.every((literal, at) => literal === undefined || literal === segments[at]);
}

/**
 * Routes in order, held in a trie so that their number does not slow a match. A plugin that decides anything
 * by a table calls `pipeline.rejectUnsafePaths()`, since an unsafe path matches nothing.
 */
export class PathTable<T extends Route = Route> {
  readonly #root = new Branch<T>();

  constructor(plugin: string, routes: readonly T[]) {
    for (const [order, route] of routes.entries()) {
      const methods = route.methods && methodSet(route.methods);
      // "/docs/" is also read as "/docs", so it has to match both.
      for (const source of new Set([route.path, route.path.replace(/(?<=.)\/$/, '')])) {
        const pattern = parsePattern(plugin, source);
        const branch = pattern.segments.reduce((at, part) => at.child(part && foldCase(part)), this.#root);
        (pattern.deep ? branch.deep : branch.ending).push({ order, route, pattern, methods });
      }
    }
  }

  #find(reading: Reading, method: string): Entry<T>[] {
    const found: Entry<T>[] = [];
    this.#root.collect(reading.segments, 0, method, found);
    return found.length > 1 ? found.sort((a, b) => a.order - b.order) : found;
  }

  /** For what restricts or labels: the first route that any reading matches, in any letter case. */
  matchAny({ readings, method }: Request): T | undefined {
    let first: Entry<T> | undefined;
    for (const reading of readings) {
      const [entry] = this.#find(reading, method);
      if (entry && (!first || entry.order < first.order)) first = entry;
    }
    return first?.route;
  }

  /** For what grants: a route, but only if every reading matches one, letter for letter. */
  matchEvery({ readings, method }: Request): T | undefined {
    let route: T | undefined;
    for (const reading of readings) {
      const entry = this.#find(reading, method).find((each) => sameCase(each, reading));
      if (!entry) return undefined;
      route ??= entry.route;
    }
    return route;
  }

  /**
   * For rules where the first match wins: each reading's first match, with and without regard to case.
   * `covered` is false if a canonical reading matches nothing.
   */
  matchEach({ readings, method }: Request): { matches: Match<T>[]; covered: boolean } {
    const matches: Match<T>[] = [];
    let covered = readings.length > 0;
    for (const reading of readings) {
      const found = this.#find(reading, method);
      const [loose] = found;
      const exact = found.find((each) => sameCase(each, reading));
      if (loose) matches.push({ route: loose.route, pattern: loose.pattern, reading });
      else if (reading.canonical) covered = false;
      if (exact && exact !== loose) matches.push({ route: exact.route, pattern: exact.pattern, reading });
    }
    return { matches, covered };
  }
}
