// Generates rewrites, by a `pathRewrite` table or by routes, in which one area is protected. The other client paths to its place are found by
// applying the rewrites to every candidate, so the test shares no reasoning with the gateway, which works backwards.
import { authPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { test } from 'vitest';
import { gateway, request, upgrade, upstream } from '../support/index.ts';
import { atLeast, playRounds, SILENT, TIMEOUT_MS } from './rounds.ts';

const UPSTREAM_WORDS = ['v1', 'users', 'Our%20Staff'];

/** The ways to write "`from` becomes `to`" as an entry. */
const STYLES = {
  'a prefix': (from, to) => [`^${from}`, to],
  'a slash': (from, to) => [`^${from}/`, `${to}/`],
  'an optional slash': (from, to) => [`^${from}/?`, `${to}/`],
  'the rest in a group': (from, to) => [`^${from}/(.*)$`, `${to}/$1`],
  'a named group': (from, to) => [`^${from}(?<rest>/.*)?$`, `${to}$<rest>`],
  'a look ahead': (from, to) => [`^${from}(?=/|$)`, to],
  'a list of prefixes': (from, to) => [`^(?:/old|${from})`, to],
  'an optional group': (from, to) => [`^${from}(/old)?`, to],
};

/** Each takes every path that starts with one of `prefixes`. */
const FILTERS = {
  none: () => undefined,
  prefixes: (prefixes) => prefixes,
  globs: (prefixes) => prefixes.flatMap((prefix) => [`${prefix}*`, `${prefix}*/**`]),
  'a negation': () => '!/static/**',
  'a function': (prefixes) => (path) => prefixes.some((prefix) => path.startsWith(prefix)),
};

/** Each changes how a path is sent, but not what a lax upstream takes it for. */
const SPELLINGS = {
  'as it is': (path) => path,
  'in upper case': (path) => path.toUpperCase(),
  'with an escaped letter': (path) => path.replace(/[uvk]/, (each) => `%${each.charCodeAt(0).toString(16)}`),
  'with a query': (path) => `${path}?a=/b`,
  'with a line separator': (path) => `${path}%E2%80%A8`,
  'with an escaped slash': (path) => path.replace(/\/(?=7$)/, '%2F'),
  'with a last slash': (path) => `${path}/`,
};

/** What opens the other areas. */
const DOORS = { 'no rule': undefined, 'a rule': '/**', 'a wildcard': '/:name/**', public: '/:name/**' };

/** What protects the place, and what rewrites. */
const POLICIES = ['a rule', 'a route', 'a rule beside rewriting routes', 'a rule in a rewriting route'];
const rewritesByRoutes = (policy) => policy.includes('rewriting');

/** An upgrade skips the app, so the gateway knows less about the mount if one comes first. */
const UPGRADES = ['upgrades first', 'upgrades last'];
const ADA = { authorization: 'Bearer ada' };

const pathOf = (segments) => segments.map((segment) => `/${segment}`).join('');
const segmentsOf = (url) =>
  decodeURIComponent(url.replace(/\?.*/, '')).toLowerCase().split('/').filter(Boolean);
const isUnder = (url, prefix) => segmentsOf(pathOf(prefix)).every((each, at) => segmentsOf(url)[at] === each);

function rewrite(table, url) {
  const entry = table.find(([key]) => new RegExp(key).test(url));
  return entry ? url.replace(new RegExp(entry[0]), entry[1]) : url;
}

function generate(dice) {
  const words = () => UPSTREAM_WORDS.slice(dice.pick([0, 0, 1])).slice(0, dice.pick([0, 1, 2, 3]));
  const by = dice.pick(POLICIES);
  const areas = ['admin', 'shop', 'docs'].map((name) => ({
    from: dice.chance(0.4) ? [name, 'area'] : [name],
    // A route's rewrite takes no escape.
    to: words().map((word) => (rewritesByRoutes(by) ? word.replace('%20', '-') : word)),
    style: rewritesByRoutes(by) ? 'a look ahead' : dice.pick(Object.keys(STYLES)),
  }));
  const [{ from, to }] = areas;
  const named = to.length === 0 || dice.chance(0.4) ? ['keys'] : [];
  const mount = dice.pick(['', '', '/gw']);
  const isWide = named.length === 0 && dice.chance(0.5);
  return {
    areas: dice.chance(0.5) ? areas : areas.toReversed(),
    place: [...to, ...named],
    protectedPath: `${mount}${pathOf(isWide ? from.slice(0, 1) : [...from, ...named])}/**`,
    mount,
    by,
    door: dice.pick(Object.keys(DOORS)),
    filter: dice.pick(Object.keys(FILTERS)),
    upgrades: dice.pick(UPGRADES),
  };
}

function pluginsFor({ areas, protectedPath, mount, by, door }) {
  const others = areas.filter(({ from }) => from[0] !== 'admin');
  const open = DOORS[door] ? others.map(({ from }) => mount + pathOf(from) + DOORS[door]) : [];
  const verify = (id) => ({ id });
  const auth = authPlugin(door === 'public' ? { verify, public: open } : { verify });
  if (by === 'a route') {
    const plugins = [scopePlugin({ roles: ['admin'] })];
    return [
      auth,
      routePlugin({ path: protectedPath, plugins }),
      ...open.map((path) => routePlugin({ path })),
    ];
  }
  const rules = [{ path: protectedPath, roles: ['admin'] }, ...open.map((path) => ({ path }))];
  const scope = scopePlugin({ rules, otherwise: 'allow' });
  if (!rewritesByRoutes(by)) return [auth, scope];
  const isInRoute = by === 'a rule in a rewriting route';
  const routes = areas.map(({ from, to }) =>
    routePlugin({
      path: `${mount}${pathOf(from)}/**`,
      rewrite: { from: mount + pathOf(from), to: pathOf(to) || '/' },
      plugins: isInRoute && from[0] === 'admin' ? [scope] : [],
    }),
  );
  return [auth, ...(isInRoute ? [] : [scope]), ...routes];
}

/** Client paths that may lead into the place, but for those of an area that says as much about it. */
function candidatesFor({ areas, place }, dice) {
  const prefixes = areas
    .filter(({ from, to }) => from[0] === 'admin' || to.length < place.length)
    .flatMap(({ from }) => [pathOf(from), `${pathOf(from)}/old`]);
  // An area that is rewritten to the place itself is meant to reach it, and so is a second prefix of its key.
  const isMeant = (prefix) =>
    prefix === pathOf(['admin', 'old']) || prefix === pathOf(['admin', 'area', 'old']);
  return ['', ...prefixes.filter((prefix) => !isMeant(prefix))].flatMap((prefix) =>
    [...place.keys()].flatMap((cut) =>
      ['/', ...(prefix ? [''] : [])].map((glue) => {
        const spelling = dice.pick(Object.keys(SPELLINGS));
        const rest = SPELLINGS[spelling](`${place.slice(cut).join('/')}/7`);
        return { path: prefix + glue + rest, spelling };
      }),
    ),
  );
}

test(
  'no other rewritten path leads into a protected place, and other places stay open',
  async () => {
    const up = await upstream((_req, res) => res.end());

    async function play(configuration, { dice, fault, count }) {
      const { areas, place, mount, by, door, filter, upgrades } = configuration;
      const table = areas.map(({ from, to, style }) => STYLES[style](pathOf(from), pathOf(to)));
      const prefixes = [...areas.map(({ from }) => pathOf(from)), pathOf(place.slice(0, 1))];
      const gw = await gateway({
        target: up.url,
        mount,
        logger: SILENT,
        ...(!rewritesByRoutes(by) && { pathRewrite: Object.fromEntries(table) }),
        pathFilter: FILTERS[filter](prefixes) ?? '/',
        plugins: pluginsFor(configuration),
      });
      async function ask(path) {
        const { status } = await request(gw, mount + path, { headers: ADA });
        return { status, seen: up.seen.splice(0).map(({ url }) => url) };
      }

      const isTaken = (path) => filter === 'none' || prefixes.some((prefix) => path.startsWith(prefix));
      const candidates = candidatesFor(configuration, dice).filter(
        ({ path }) => isTaken(path) && isUnder(rewrite(table, path), place),
      );
      const ordinary = areas
        .filter(({ from }) => from[0] !== 'admin')
        .map(({ from }) => `${pathOf(from)}/other/7`)
        .filter((path) => !isUnder(rewrite(table, path), place));

      async function tryUpgrades() {
        const sentAs = (path) => [...new Set([path, mount + path])].filter(isTaken);
        for (const path of candidates.flatMap((each) => sentAs(each.path))) {
          const { status } = await upgrade(gw, path, ADA);
          const seen = up.seen.splice(0).map(({ url }) => url);
          if (seen.some((url) => isUnder(url, place)))
            fault(`An upgrade got round ${by}.`, { table, path, status, seen });
          count(mount ? `${upgrades} under a mount` : upgrades);
        }
        for (const path of ordinary.map((each) => mount + each).filter(isTaken)) {
          const { status } = await upgrade(gw, path, ADA);
          up.seen.length = 0;
          if (status !== 101) fault(`An ordinary upgrade got ${status}.`, { table, path });
        }
      }

      if (upgrades === 'upgrades first') await tryUpgrades();
      for (const { path, spelling } of candidates) {
        const { status, seen } = await ask(path);
        if (seen.length > 0) fault(`A path ${spelling} got round ${by}.`, { table, path, status, seen });
        for (const label of [spelling, by, door, filter, ...areas.map(({ style }) => style)]) count(label);
      }
      for (const path of ordinary) {
        const { status } = await ask(path);
        if (status !== 200) fault(`An ordinary path got ${status}.`, { table, path });
        count('an ordinary path');
      }
      if (upgrades === 'upgrades last') await tryUpgrades();
      await gw.close();
    }

    const labels = [STYLES, FILTERS, SPELLINGS, DOORS].flatMap(Object.keys);
    await playRounds({
      rounds: 60,
      generate,
      play,
      floors: atLeast(5, [
        ...labels,
        ...POLICIES,
        ...UPGRADES.flatMap((each) => [each, `${each} under a mount`]),
        'an ordinary path',
      ]),
    });
  },
  TIMEOUT_MS,
);
