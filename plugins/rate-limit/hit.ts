import type { IncomingMessage } from 'node:http';
import { clientAddress, compileTrust } from '../../src/client-address.js';
import type { LiveExchange } from '../../src/exchange.js';
import { andThen, type MaybePromise } from '../../src/maybe-async.js';
import { type Principal, toPrincipal } from '../../src/principal.js';
import type { RateLimitHit } from '../../src/rate-limit-store.js';
import { addressKey } from './keys.js';
import { isAmount, NAME, type RateLimitOptions } from './options.js';

function amount(option: string, value: number): number {
  if (isAmount.accepts(value)) return value;
  throw new TypeError(`${NAME}: "${option}" must give ${isAmount.expected}.`);
}

/** Asks the user's callbacks who spends how much of what. Gives nothing for a request that is exempt. */
export function hitReader<TReq extends IncomingMessage>(
  options: RateLimitOptions<TReq>,
  { windowMs, algorithm }: Pick<RateLimitHit, 'windowMs' | 'algorithm'>,
): (exchange: LiveExchange) => MaybePromise<RateLimitHit | undefined> {
  const trusts = compileTrust(options.trustProxy);

  function principalOf(exchange: LiveExchange): MaybePromise<Principal | undefined> {
    if (!options.principal) return exchange.principal;
    return andThen(options.principal(exchange.req as TReq), (given) =>
      given ? toPrincipal(given) : undefined,
    );
  }

  /** Each kind has its own prefix, so that no id or key can pass for an address. */
  function callerOf(exchange: LiveExchange, principal: Principal | undefined, key: unknown): string {
    if (key === undefined || key === null || key === '') {
      return principal ? `id:${principal.id}` : addressKey(clientAddress(exchange, trusts));
    }
    if (typeof key === 'string' || Number.isFinite(key)) return `key:${key}`;
    throw new TypeError(`${NAME}: "key" must give a string, a number or nothing.`);
  }

  return (exchange) =>
    andThen(principalOf(exchange), (principal) => {
      const req = exchange.req as TReq;
      const ask = (option: RateLimitOptions<TReq>['limit']) =>
        typeof option === 'number' ? option : option(req, principal);
      return andThen(ask(options.limit), (limit) => {
        if (limit === Infinity) return undefined;
        return andThen(ask(options.cost ?? 1), (cost) =>
          andThen(options.key?.(req, principal), (key) => ({
            key: callerOf(exchange, principal, key),
            limit: amount('limit', limit),
            cost: amount('cost', cost),
            windowMs,
            algorithm,
          })),
        );
      });
    });
}
