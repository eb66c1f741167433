import { describeError, type Log } from '../../src/log.js';
import type { MaybePromise } from '../../src/maybe-async.js';
import type { Principal } from '../../src/principal.js';
import type { Refusal } from '../../src/refusal.js';
import { callerOf } from './claims.js';
import { fetchJson } from './fetch-json.js';
import { type IntrospectionOptions, NAME } from './options.js';
import { EXPIRED, INVALID, UNAVAILABLE } from './refusals.js';
import { TokenCache } from './token-cache.js';

const MAX_IN_FLIGHT = 256;

/** Asks the issuer about opaque tokens (RFC 7662). */
export function introspector(
  options: IntrospectionOptions,
): (token: string, log: Log) => MaybePromise<Principal | Refusal> {
  const { url, clientId, clientSecret, cacheMs = 30_000, timeoutMs = 3000 } = options;
  const basic = Buffer.from([clientId, clientSecret].map(encodeURIComponent).join(':')).toString('base64');
  const headers = { authorization: `Basic ${basic}`, accept: 'application/json' };
  const cache = new TokenCache<Principal | Refusal>();
  const inFlight = new Map<string, Promise<Principal | Refusal>>();
  let isDown = false;

  async function ask(token: string, log: Log): Promise<Principal | Refusal> {
    try {
      const body = new URLSearchParams({ token, token_type_hint: 'access_token' });
      const claims = await fetchJson(url, timeoutMs, { method: 'POST', headers, body });
      if (typeof claims.active !== 'boolean') throw new Error('Its answer has no "active".');
      isDown = false;
      // A refresh token is active too, and a DPoP token is no good without its proof.
      const isBearer = /^(bearer|access_token)$/i.test(String(claims.token_type ?? 'bearer'));
      const expiresAt = typeof claims.exp === 'number' ? claims.exp * 1000 : Infinity;
      const verdict =
        !claims.active || !isBearer ? INVALID : expiresAt <= Date.now() ? EXPIRED : callerOf(claims, options);
      cache.set(token, verdict, Math.min(expiresAt, Date.now() + cacheMs));
      return verdict;
    } catch (error) {
      if (!isDown) log.write('error', `${NAME}: introspection failed: ${describeError(error)}`);
      isDown = true;
      return UNAVAILABLE;
    } finally {
      inFlight.delete(token);
    }
  }

  return (token, log) => {
    const known = cache.get(token);
    if (known) return known;
    if (!inFlight.has(token) && inFlight.size < MAX_IN_FLIGHT) inFlight.set(token, ask(token, log));
    return inFlight.get(token) ?? UNAVAILABLE;
  };
}
