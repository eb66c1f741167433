import { cachePlugin } from 'hpm-plugins';
import { onTestFinished } from 'vitest';
import { gateway, request, upstream } from './index.ts';

export const FRESH = { 'cache-control': 'max-age=60' };
export const PUBLIC = { 'cache-control': 'public, max-age=60' };

/**
 * A caching gateway. Its upstream answers each request with its number, under the given headers, unless
 * `respond` is a handler. `texts` sends one request after another, each with its own headers.
 */
export async function cached(respond, { plugins = [], cache: settings, ...options } = {}) {
  const up = await upstream((req, res) => {
    const count = String(up.seen.length);
    if (typeof respond === 'function') respond(req, res, count);
    else res.writeHead(200, respond).end(count);
  });
  const cache = cachePlugin(settings);
  const gw = await gateway({ target: up.url, plugins: [cache, ...plugins], ...options });
  const get = (headers = {}, path = '/') => request(gw, path, { headers });
  async function texts(...all) {
    const results = [];
    for (const headers of all) results.push((await get(headers)).text);
    return results.join(' ');
  }
  return { up, gw, cache, get, texts };
}

/** Moves `Date.now()` on until the test ends, and the `Date` of responses that use `dated` with it. */
export function later(seconds) {
  const { now } = Date;
  Date.now = () => now() + seconds * 1000;
  onTestFinished(() => {
    Date.now = now;
  });
}

export const dated = (headers) => ({ date: new Date(Date.now()).toUTCString(), ...headers });
