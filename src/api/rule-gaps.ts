// Where rules may not protect what their author meant them to, and only traffic shows it.
import type { LiveExchange } from '../core/live-exchange.js';
import { mayLackMount } from '../core/unmounted-upgrade.js';
import { isHpm } from '../http/proxy-options.js';
import type { Match, Matches } from '../paths/first-matches.js';
import { matchLaterPaths } from '../paths/misplaced.js';
import { overlaps, type Pattern, parsePattern } from '../paths/pattern.js';
import type { PathTable } from '../paths/table.js';
import type { PathRoute } from '../paths/trie.js';
import { secondEntryAdvice, UNTRACED_ADVICE } from '../paths/untraced-rewrite.js';

const UNFILTERED_UPGRADE =
  'an upgrade that matches no rule was let in. Upgrades ignore mounts: use a pathFilter instead.';
const MISSPELLED =
  "a request was let in by a rule whose path has another spelling, as /users/ME is by a rule for /users/me. A strict upstream may route it elsewhere. To refuse such requests, end the rules with { path: '/**', internal: true }.";

const reachedWarning = (pattern: string, advice: string): string =>
  `a request for another path may have reached what the rule for "${pattern}" protects. ${advice}`;

/** Whether the request's route is for its `pathRewrite` prefix and not for the protected one, and so says that it is open. */
function hasRouteOfItsOwn(
  { proxy, requestPath: { pathMap, journey } }: LiveExchange,
  protectedPath: Pattern,
): boolean {
  const spelled = pathMap.rewrittenSegments(journey) ?? 1;
  const isOwn = (pattern: Pattern): boolean =>
    pattern.segments[spelled - 1] !== undefined && !overlaps(pattern, protectedPath);
  return proxy.route?.paths.every((path) => isOwn(parsePattern('routePlugin', path))) ?? false;
}

export function warnAboutGaps<T extends PathRoute>(
  plugin: string,
  table: PathTable<T>,
  exchange: LiveExchange,
  { matches, avoided, covered, isNamed, isMisspelled }: Matches<T>,
  mayRefuse: (route: T) => boolean,
  deniesOthers: boolean,
): void {
  const { requestPath } = exchange;
  const {
    journey,
    upstreamJourney,
    upstreamPath,
    pathMap: { untraced },
  } = requestPath;
  const warn = (message: string): void => exchange.proxy.log.warnOnce(`${plugin}: ${message}`);
  if (isMisspelled && deniesOthers) warn(MISSPELLED);
  const isUnfiltered = exchange.isUpgrade && isHpm(exchange.options) && !exchange.options.pathFilter;
  // The pipeline has a warning of its own for an upgrade outside the mount.
  if (!covered && isUnfiltered && !mayLackMount(exchange)) warn(UNFILTERED_UPGRADE);

  if (
    !untraced &&
    avoided.length === 0 &&
    upstreamPath === exchange.path &&
    journey.received === upstreamPath
  )
    return;

  const firstMissed = (others: readonly Match<T>[]): string | undefined =>
    others.find(({ route }) => mayRefuse(route) && !matches.some((met) => met.route === route))?.route.path;
  const later = matchLaterPaths(table, requestPath, requestPath, matches);
  const suspects = untraced
    ? [...later.filter((each) => each.isReachable), ...untraced.suspects(table, requestPath, upstreamJourney)]
    : [];
  const reached = firstMissed([...avoided, ...suspects]);
  const misplaced = firstMissed(later.filter(({ isReachable }) => !isReachable || !isNamed));
  if (reached) {
    if (untraced) warn(reachedWarning(reached, UNTRACED_ADVICE));
    else if (!hasRouteOfItsOwn(exchange, parsePattern(plugin, reached)))
      warn(reachedWarning(reached, secondEntryAdvice('rule')));
  } else if (misplaced) {
    warn(
      `the rule for "${misplaced}" did not apply to a request that the upstream gets under that path. Rules match the client's path, so write them with the mount, and as the path is before pathRewrite.`,
    );
  }
}
