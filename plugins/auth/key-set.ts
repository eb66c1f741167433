import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose';
import { describeError, type Log } from '../../src/log.js';
import { NAME } from './options.js';

const FETCH_TIMEOUT_MS = 3000;
/** How long past their refresh time known keys serve while the key server is down. */
const MAX_STALE_MS = 3_600_000;
const MAX_BACK_OFF_MS = 30_000;

export class KeysUnavailable extends Error {}

/** An issuer's keys. jose's own remote set neither serves stale keys in an outage nor backs off. */
export class KeySet {
  /** Changes when the keys do, which voids the tokens verified before. */
  version = '';
  readonly #url: string;
  readonly #cacheMs: number;
  readonly #cooldownMs: number;
  #keys: JWTVerifyGetKey | undefined;
  #fetchedAt = -Infinity;
  #nextFetchAt = 0;
  #failures = 0;
  #fetching: Promise<void> | undefined;

  constructor(url: string, cacheMs: number, cooldownMs: number) {
    this.#url = url;
    this.#cacheMs = cacheMs;
    this.#cooldownMs = cooldownMs;
  }

  get isFresh(): boolean {
    return performance.now() - this.#fetchedAt < this.#cacheMs;
  }

  /** The keys to verify with. `again` asks for a fetch, as a token has named an unknown key. */
  async current(log: Log, again: boolean): Promise<{ keys: JWTVerifyGetKey; version: string }> {
    if (again || !this.isFresh) {
      if (performance.now() >= this.#nextFetchAt) this.#fetching ??= this.#fetch(log);
      await this.#fetching;
    }
    const isTooOld = performance.now() - this.#fetchedAt > this.#cacheMs + MAX_STALE_MS;
    if (!this.#keys || isTooOld || (again && this.#failures > 0)) throw new KeysUnavailable();
    return { keys: this.#keys, version: this.version };
  }

  async #fetch(log: Log): Promise<void> {
    try {
      const response = await fetch(this.#url, {
        redirect: 'error',
        signal: AbortSignal.timeout(FETCH_TIMEOUT_MS),
      });
      const text = await response.text();
      if (!response.ok) throw new Error(`Status ${response.status}.`);
      const set = JSON.parse(text) as JSONWebKeySet;
      if (!set.keys?.length) throw new errors.JWKSInvalid('The set holds no key.');
      this.#keys = createLocalJWKSet(set);
      this.version = text;
      this.#fetchedAt = performance.now();
      this.#failures = 0;
    } catch (error) {
      if (this.#failures++ === 0)
        log.write('error', `${NAME}: cannot fetch the keys: ${describeError(error)}`);
    }
    const backOffMs = Math.min(this.#cooldownMs * 2 ** Math.max(0, this.#failures - 1), MAX_BACK_OFF_MS);
    this.#nextFetchAt = performance.now() + Math.max(this.#cooldownMs, backOffMs);
    this.#fetching = undefined;
  }
}
