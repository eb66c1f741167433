import { expect, test } from 'vitest';
import { request, upstream } from '../support/index.ts';
import { runServer } from '../support/process.ts';
import { hasRedis, redisServer } from '../support/redis.ts';

test.skipIf(!hasRedis)('two gateway processes admit exactly the limit between them', async () => {
  const [up, redis] = await Promise.all([upstream(), redisServer()]);
  const env = { UPSTREAM: up.url, REDIS_URL: redis.url, LIMIT: '30', STORE_TIMEOUT_MS: '30000' };
  const fleet = await Promise.all([1, 2].map(() => runServer('recipes/shared-rate-limit.ts', env)));
  const all = await Promise.all(Array.from({ length: 100 }, (_, n) => request(fleet[n % 2])));
  expect(all.filter((res) => res.status === 429)).toHaveLength(70);
  expect(up.seen).toHaveLength(30);
});
