import type { IncomingMessage } from 'node:http';
import type { LiveExchange } from '../../src/exchange.js';
import { debugFor } from '../../src/log.js';
import { andThen, type MaybePromise } from '../../src/maybe-async.js';
import { checkOptions, configError, is } from '../../src/options.js';
import { PathTable, type Route } from '../../src/paths/table.js';
import { definePlugin, type Plugin } from '../../src/plugin.js';
import { type Principal, toPrincipal } from '../../src/principal.js';
import { Refusal } from '../../src/refusal.js';
import { identityWriter } from './identity-headers.js';
import { jwtVerifier } from './jwt.js';
import { type AuthOptions, checkAuthOptions, type JwtOptions, NAME } from './options.js';
import { INVALID, MISSING } from './refusals.js';

export type { AuthOptions, JwtOptions };

const debug = debugFor('auth');
const BEARER = /^bearer(?:\s|$)/i;

function tableOf(
  option: string,
  entries: boolean | readonly (string | Route)[] | undefined,
): PathTable | undefined {
  if (typeof entries !== 'object') return undefined;
  const routes = entries.map((entry) => (typeof entry === 'string' ? { path: entry } : entry));
  for (const [at, route] of routes.entries()) {
    checkOptions(
      NAME,
      route,
      { path: is.required(is.string), methods: is.nonEmptyListOf(is.method) },
      `${option}[${at}]`,
    );
  }
  return new PathTable(NAME, routes);
}

/**
 * Admits callers with a valid bearer token, and tells the upstream who they are.
 *
 * @example
 * authPlugin({ jwt: { jwksUri, issuer, audience }, public: ['/api/health'] });
 */
export function authPlugin<TReq extends IncomingMessage = IncomingMessage>(
  options: AuthOptions<TReq>,
): Plugin {
  checkAuthOptions(options);
  const publicPaths = tableOf('public', options.public);
  const optionalPaths = tableOf('optional', options.optional);
  const verifyJwt = options.jwt && jwtVerifier(options.jwt);
  const writeIdentity = identityWriter(options.forwardHeaders);

  function authenticate(exchange: LiveExchange): MaybePromise<Principal | Refusal | undefined> {
    const publicRoute = publicPaths?.matchEvery(exchange);
    exchange.isPublic = publicRoute !== undefined;
    if (publicRoute) {
      exchange.route = publicRoute.path;
      return undefined;
    }
    const { authorization = '' } = exchange.req.headers;
    if (!BEARER.test(authorization))
      return options.optional === true || optionalPaths?.matchEvery(exchange) ? undefined : MISSING;
    const token = authorization.slice('bearer'.length).trim();
    if (!/^\S+$/.test(token)) return INVALID;
    if (verifyJwt) return verifyJwt(token, exchange.log);
    return andThen(options.verify?.(token, exchange.req as TReq), (found) =>
      found ? toPrincipal(found) : INVALID,
    );
  }

  function admit(exchange: LiveExchange): MaybePromise<Refusal | undefined> {
    return andThen(authenticate(exchange), (found) => {
      if (debug.enabled) {
        const caller = exchange.isPublic ? 'a public path' : 'an anonymous caller';
        const verdict =
          found instanceof Refusal
            ? `refused: ${found.code}`
            : `admitted: ${found ? JSON.stringify(found.id) : caller}`;
        debug('%s %j: %s', exchange.method, exchange.path, verdict);
      }
      if (found instanceof Refusal) return found;
      exchange.identify(found);
      writeIdentity(exchange);
      return undefined;
    });
  }

  return definePlugin(NAME, (pipeline) => {
    if (pipeline.options.followRedirects) {
      throw configError(NAME, 'followRedirects would send identity headers to other hosts. Turn it off.');
    }
    pipeline.shared.authenticates = true;
    if (publicPaths || optionalPaths) pipeline.rejectUnsafePaths();
    pipeline.step('admit', admit);
    if (options.forwardCredentials) return;
    pipeline.step('shape', (exchange) => {
      if (BEARER.test(exchange.req.headers.authorization ?? ''))
        exchange.setRequestHeader('authorization', undefined);
    });
  });
}
