import { createLocalJWKSet, type JWTVerifyGetKey } from 'jose';
import { describeError, type Log } from '../../src/log.js';
import { fetchJson } from './fetch-json.js';
import { NAME } from './options.js';

/** How long past their refresh time known keys serve while the key server is down. */
const MAX_STALE_MS = 3_600_000;
const MAX_BACK_OFF_MS = 30_000;

export class KeysUnavailable extends Error {}

/** Finds an issuer's `jwks_uri` by OIDC discovery. */
export async function discover(issuers: readonly string[], timeoutMs: number): Promise<string> {
  const [issuer = ''] = issuers;
  const metadata = await fetchJson(
    `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`,
    timeoutMs,
  );
  if (!issuers.includes(String(metadata.issuer))) {
    throw new Error(`The metadata is of the issuer ${JSON.stringify(metadata.issuer)}, not "${issuer}".`);
  }
  const url = String(metadata.jwks_uri);
  if (!url.startsWith('https:') && !(url.startsWith('http:') && issuer.startsWith('http:'))) {
    throw new Error('The metadata has no jwks_uri, or one that is less secure than the issuer.');
  }
  return url;
}

/** An issuer's keys. jose's own remote set neither serves stale keys in an outage nor backs off. */
export class KeySet {
  /** Changes when the keys do, which voids the tokens verified before. */
  version = '';
  readonly #locate: () => Promise<string> | string;
  readonly #timeoutMs: number;
  readonly #cacheMs: number;
  readonly #cooldownMs: number;
  #keys: JWTVerifyGetKey | undefined;
  #fetchedAt = -Infinity;
  #nextFetchAt = 0;
  #failures = 0;
  #fetching: Promise<void> | undefined;

  constructor(
    locate: () => Promise<string> | string,
    cacheMs: number,
    cooldownMs: number,
    timeoutMs: number,
  ) {
    this.#locate = locate;
    this.#timeoutMs = timeoutMs;
    this.#cacheMs = cacheMs;
    this.#cooldownMs = cooldownMs;
  }

  get isFresh(): boolean {
    return performance.now() - this.#fetchedAt < this.#cacheMs;
  }

  get #isTooOld(): boolean {
    return performance.now() - this.#fetchedAt > this.#cacheMs + MAX_STALE_MS;
  }

  /** The keys to verify with. `again` asks for a fetch, as a token has named an unknown key. */
  async current(log: Log, again: boolean): Promise<{ keys: JWTVerifyGetKey; version: string }> {
    if (again || !this.isFresh) {
      if (performance.now() >= this.#nextFetchAt) this.#fetching ??= this.#fetch(log);
      // In an outage, a request that the known keys may serve does not wait for the next try.
      if (again || !this.#keys || this.#failures === 0 || this.#isTooOld) await this.#fetching;
    }
    if (!this.#keys || this.#isTooOld || (again && this.#failures > 0)) throw new KeysUnavailable();
    return { keys: this.#keys, version: this.version };
  }

  async #fetch(log: Log): Promise<void> {
    try {
      const { keys } = await fetchJson(await this.#locate(), this.#timeoutMs);
      if (!Array.isArray(keys) || keys.length === 0) throw new Error('The set holds no key.');
      this.#keys = createLocalJWKSet({ keys });
      this.version = JSON.stringify(keys);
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
