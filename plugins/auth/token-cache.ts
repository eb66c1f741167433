import { LRUCache } from 'lru-cache';

/** What is known of recent tokens, each until a time on the clock of `Date.now()`. */
export class TokenCache<T> {
  readonly #entries = new LRUCache<string, { token: string; value: T; until: number }>({
    max: 10_000,
    maxSize: 16 * 1024 * 1024,
    sizeCalculation: ({ token }) => token.length,
  });
  readonly #keyOf: (token: string) => string;

  /** @param keyOf Gives a part of a token that tells it from the others, and is quicker to hash than the whole. */
  constructor(keyOf = (token: string): string => token) {
    this.#keyOf = keyOf;
  }

  get(token: string): T | undefined {
    const entry = this.#entries.get(this.#keyOf(token));
    return entry?.token === token && Date.now() < entry.until ? entry.value : undefined;
  }

  set(token: string, value: T, until: number): void {
    this.#entries.set(this.#keyOf(token), { token, value, until });
  }
}
