import { isMoved, type Journey } from './journey.js';
import { mountsAmong, type PossibleMounts } from './mounts.js';
import type { Overrides } from './overrides.js';
import { type PathMap, separateGluedPrefix, upgradeUnderEach } from './path-map.js';
import { countNamed, joinSegments, namedSegmentsOf, pathOf, type Reading, readingsOf } from './readings.js';
import {
  type Alias,
  ownPathAlias,
  type PrefixesBefore,
  type RouteAlias,
  SOME_VALUE,
  type View,
} from './view.js';

/** A request with more combinations of method and URL than this is built to burn CPU. */
const MAX_VIEWS = 8;

/** What views are made from. */
interface Request {
  readonly method: string;
  readonly readings: readonly Reading[];
  readonly isUpgrade: boolean;
  readonly journey: Journey;
  readonly upstreamJourney: Journey;
  readonly pathMap: PathMap;
  readonly routeAliases: readonly RouteAlias[];
  readonly possibleMounts: PossibleMounts | undefined;
}

/** If middleware has changed the URL: the path that leads to the same place without that, and that path's aliases. */
function aliasesInApp({ journey, readings, pathMap }: Request, prefixesBefore: PrefixesBefore): Alias[] {
  return (journey.appMounts ?? []).flatMap((mount) => {
    const path = mount + journey.received;
    const extraSegments = namedSegmentsOf(path).length - countNamed(readings[0]);
    const underMount = { ...journey, mount };
    const others = pathMap
      .aliasesOf(underMount, false, prefixesBefore)
      .concat(separateGluedPrefix(underMount) ?? []);
    return [{ readings: readingsOf(path), extraSegments: 0 }, ...others].map((alias) => ({
      ...alias,
      extraSegments: alias.extraSegments + extraSegments,
      rewrittenSegments: undefined,
    }));
  });
}

/** For an upgrade: adds a view's paths under each prefix of a pattern that may be a mount. */
function withPossibleMounts(
  { possibleMounts, readings, pathMap }: Request,
  own: Alias,
  aliases: Alias[],
  prefixesBefore: PrefixesBefore,
): Alias[] {
  if (!possibleMounts) return aliases;
  const unmounted = aliases.filter((alias) => !alias.mount);
  const added = [own, ...unmounted].flatMap((alias) => {
    const nextSegments = alias.readings.map(({ segments }) => segments.find(Boolean) ?? '');
    const mounts = mountsAmong(prefixesBefore, nextSegments, possibleMounts.mayBeAt).map(namedSegmentsOf);
    return upgradeUnderEach(mounts, alias).map((each) => ({
      ...each,
      onlyRestricts: true,
      // Until requests have shown real values, a made-up one is all there is.
      hasMadeUpValue: !pathMap.mounts.isEmpty && each.mount?.includes(SOME_VALUE) === true,
    }));
  });
  const isBeside = ({ mount = [] }: Alias): boolean =>
    mount.length > 0 && possibleMounts.alsoTakes(joinSegments(mount), readings[0]?.segments ?? []);
  return [...aliases, ...added].map((alias) => ({ ...alias, isBesideMount: isBeside(alias) }));
}

/**
 * Every method and path that the upstream may take a request for. The first is the request line's.
 *
 * @param basePath The target's own path, which the upstream sees in front of every other.
 */
export function viewsOf(request: Request, overrides: Overrides | undefined, basePath: () => string): View[] {
  const { method, journey, pathMap, isUpgrade } = request;
  const separated = separateGluedPrefix(journey);
  const own: View = {
    method,
    // A rewrite that turns `/api../x` into `../x` has made a dot segment.
    readings: separated?.readings.length === 0 || pathMap.misleads(journey) ? [] : request.readings,
    findAliases(prefixesBefore) {
      const aliases = pathMap.aliasesOf(journey, isUpgrade, prefixesBefore).concat(
        separated ?? [],
        aliasesInApp(request, prefixesBefore),
        request.routeAliases.filter((alias) => !alias.isOverride),
      );
      return withPossibleMounts(request, ownPathAlias(request.readings), aliases, prefixesBefore);
    },
    // After middleware has changed the URL, the table's entry says nothing about the client's segments.
    rewrittenSegments: journey.appMounts ? undefined : pathMap.rewrittenSegments(journey),
    gluedAt: journey.appMounts ? undefined : pathMap.gluedAt(journey),
  };
  if (!overrides) return [own];

  const methods = [...new Set([method, ...overrides.methods])].filter(Boolean);
  const paths = [...new Set(overrides.urls.map(pathOf))];
  // `new URL()` drops tabs, in the query too.
  if (methods.length * (paths.length + 1) > MAX_VIEWS || overrides.urls.some((url) => url.includes('\t')))
    return methods.map((each) => ({ method: each, readings: [], isOverride: true }));

  const overridden = paths.map((each): View => {
    // `new URL()` takes what follows a leading "//" for a host.
    const readings = each.startsWith('//') ? [] : readingsOf(each);
    function findAliases(prefixesBefore: PrefixesBefore): Alias[] {
      const aliases = pathMap
        .clientPathsOf(readings, basePath(), request.upstreamJourney, isUpgrade)
        .concat(request.routeAliases.filter((alias) => alias.isOverride));
      return withPossibleMounts(request, ownPathAlias(readings), aliases, prefixesBefore);
    }
    const namesTwoPlaces = (): boolean => isMoved(request.upstreamJourney) || basePath() !== '/';
    return { method, readings, findAliases, isOverride: true, namesTwoPlaces };
  });
  return [own, ...overridden].flatMap(({ findAliases, ...view }) => {
    // The aliases do not depend on the method, so each table finds them once.
    const found = new Map<PrefixesBefore, readonly Alias[]>();
    function findOnce(prefixesBefore: PrefixesBefore): readonly Alias[] {
      const aliases = found.get(prefixesBefore) ?? findAliases?.(prefixesBefore) ?? [];
      found.set(prefixesBefore, aliases);
      return aliases;
    }
    return methods.map((each) => ({ ...view, method: each, findAliases: findOnce }));
  });
}
