// Where a route may not protect what its author meant it to, and only traffic shows it.

import type { Match, Matches } from '../paths/first-matches.js';
import { matchLaterPaths } from '../paths/misplaced.js';
import type { PathTable } from '../paths/table.js';
import { secondEntryAdvice, UNTRACED_ADVICE } from '../paths/untraced-rewrite.js';
import type { View } from '../paths/view.js';
import type { LiveExchange } from './live-exchange.js';
import type { LiveProxy } from './live-proxy.js';
import { protectsItsPaths } from './other-routes.js';
import type { Entry } from './place-index.js';
import { mayShareUpstream } from './route-upstreams.js';

/** A mount or `pathRewrite` may have led this request to the place of a route that it has not met. */
export function warnOfMissedRoutes(
  table: PathTable<Entry>,
  { requestPath, proxy }: LiveExchange,
  view: View,
  { matches, avoided, isNamed }: Matches<Entry>,
  taken: LiveProxy,
  met: ReadonlySet<LiveProxy>,
): void {
  const {
    journey,
    pathMap: { untraced },
  } = requestPath;
  const later = matchLaterPaths(table, view, requestPath, matches);
  const isMissed = ({ route: { context } }: Match<Entry>): boolean =>
    protectsItsPaths(context) && !met.has(context) && mayShareUpstream(context, taken);
  const suspects = untraced
    ? [...later.filter((each) => each.isReachable), ...untraced.suspects(table, view, journey)]
    : [];
  // A route's own rewrite takes the place of `pathRewrite`.
  const reached = !taken.route?.rewrite && [...avoided, ...suspects].find(isMissed);
  const misplaced = later.find((each) =>
    each.isReachable ? !isNamed && !taken.route?.target && isMissed(each) : !met.has(each.route.context),
  );
  if (reached) {
    proxy.log.warnOnce(
      `A request for another path may have reached what the route for "${reached.route.path}" protects. ${untraced ? UNTRACED_ADVICE : secondEntryAdvice('route')}`,
    );
  } else if (misplaced && !journey.appMounts?.includes('')) {
    proxy.log.warnOnce(
      `The route for "${misplaced.route.path}" matches a path only as the upstream gets it. Write its path as the client sends it: with the mount, and as it is before pathRewrite.`,
    );
  }
}
