// For rules where the first match wins: which of them a request has to pass.
import type { Pattern } from './pattern.js';
import { countNamed, endsInSlash, type Reading } from './readings.js';
import { CATCH_ALL, depthOf, namesGluedSegment, saysMoreThan } from './specificity.js';
import { type PathRoute, possibleFirsts, sameCase, type Trie } from './trie.js';
import type { Alias, View } from './view.js';

export interface Match<T> {
  readonly route: T;
  readonly pattern: Pattern;
  readonly reading: Reading;
  /** Whether it matched another client path that leads to the same place on the upstream. */
  readonly isAlias?: boolean;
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
 * Adds the first match for each reading of a view, and then those for its aliases that say more about the place.
 *
 * @param known A pattern elsewhere that names the path, such as a public one.
 */
export function addFirstMatches<T extends PathRoute>(
  trie: Trie<T>,
  view: View,
  known: Pattern | undefined,
  result: Matches<T>,
): void {
  const { readings } = view;
  const own: Pattern[] = [];
  let covered = readings.length > 0;
  // An own pattern keeps an alias's rule off only if no reading of the path falls outside all patterns.
  let isCertain = true;
  for (const reading of readings) {
    const entries = possibleFirsts(trie.find(reading, view), reading);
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

  for (const alias of view.findAliases?.(trie.prefixesBefore) ?? []) {
    let coversAlias = alias.readings.length > 0;
    for (const reading of alias.readings) {
      const entries = possibleFirsts(trie.find(reading, view), reading);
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
