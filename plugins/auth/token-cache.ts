/** The bounds of a cache keyed by tokens. */
export const TOKEN_CACHE = {
  max: 10_000,
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: (_entry: unknown, token: string): number => token.length,
};
