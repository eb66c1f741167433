import { type Pattern, parsePattern } from './pattern.js';
import { foldCase, joinSegments, type Reading } from './readings.js';
import { ANY_SEGMENT, type PrefixesBefore, SOME_VALUE, type View } from './view.js';

export interface PathRoute {
  readonly path: string;
  /** Default: all. GET covers HEAD. */
  readonly methods?: readonly string[] | undefined;
}

/** A table can hold routes that are for some groups of requests only, such as those to certain hosts. */
const ALL_GROUPS = [''];

export interface Entry<T> {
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

export function sameCase({ pattern }: Entry<unknown>, { segments }: Reading): boolean {
  return pattern.segments.every((literal, at) => literal === undefined || literal === segments[at]);
}

/**
 * Of the entries that match a reading, those that some backend would take for the first match. A mount, a rewrite
 * and each router behind them may heed letter case or ignore it, so any segment may be compared either way.
 */
export function possibleFirsts<T>(found: readonly Entry<T>[], reading: Reading): readonly Entry<T>[] {
  const [first] = found;
  if (found.length < 2) return found;
  if (first && sameCase(first, reading)) return [first];
  const differences = found.map((entry) => caseDifferences(entry, reading));
  return found.filter((_, at) => {
    const own = differences[at] ?? [];
    return !differences.slice(0, at).some((earlier) => earlier.every((position) => own.includes(position)));
  });
}

/** Holds routes by the segments of their patterns, so that their number does not slow a match. */
export class Trie<T extends PathRoute> {
  /** By group. */
  readonly #roots = new Map<string, Branch<T>>();
  /** For each literal segment, the prefixes that patterns have in front of it. */
  readonly #prefixes = new Map<string, Set<string>>();
  readonly prefixesBefore: PrefixesBefore = (segment) => this.#prefixes.get(foldCase(segment)) ?? [];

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

  /** Every route that matches a reading in any letter case, in the order in which they were listed. */
  find(reading: Reading, { method, groups = ALL_GROUPS }: View): Entry<T>[] {
    const found: Entry<T>[] = [];
    for (const group of groups) this.#roots.get(group)?.collect(reading.segments, 0, method, found);
    return found.length > 1 ? found.sort((a, b) => a.order - b.order) : found;
  }
}
