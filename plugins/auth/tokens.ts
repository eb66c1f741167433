import type { IncomingMessage } from 'node:http';
import type { LiveExchange } from '../../src/exchange.js';
import { andThen, type MaybePromise } from '../../src/maybe-async.js';
import { type Principal, toPrincipal } from '../../src/principal.js';
import { Refusal } from '../../src/refusal.js';
import { isOneWord } from './credentials.js';
import { introspector } from './introspection.js';
import { jwtVerifier, unverifiedIssuer } from './jwt.js';
import type { AuthOptions } from './options.js';
import { INVALID, WRONG_ISSUER } from './refusals.js';

type Verdict = MaybePromise<Principal | Refusal>;

/** Picks the method for a bearer token. A JWT's issuer only chooses among the configured ones. */
export function tokenVerifier<TReq extends IncomingMessage>(
  options: AuthOptions<TReq>,
): (token: string, exchange: LiveExchange) => Verdict {
  const jwts = [options.jwt ?? []]
    .flat()
    .map((jwt) => ({ issuers: [jwt.issuer].flat(), verify: jwtVerifier(jwt) }));
  const introspect = options.introspection && introspector(options.introspection);
  const only = jwts.length === 1 && !introspect && !options.verify ? jwts[0] : undefined;

  function verifyOpaque(token: string, { req, log }: LiveExchange, otherwise: Refusal): Verdict {
    return andThen(options.verify?.(token, req as TReq), (found) =>
      found ? toPrincipal(found) : (introspect?.(token, log) ?? otherwise),
    );
  }

  return (token, exchange) => {
    if (only) return only.verify(token, exchange.log);
    if (!isOneWord(token)) return INVALID;
    const issuer = jwts.length > 0 ? unverifiedIssuer(token) : INVALID;
    if (issuer instanceof Refusal) return verifyOpaque(token, exchange, issuer);
    const jwt = jwts.find(({ issuers }) => issuers.includes(issuer) || issuers.includes(undefined));
    return jwt ? jwt.verify(token, exchange.log) : verifyOpaque(token, exchange, WRONG_ISSUER);
  };
}
