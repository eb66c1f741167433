import type { IncomingHttpHeaders } from 'node:http';
import type { Call } from '../../src/call.js';
import { applyXfwd } from '../../src/engine/xfwd.js';

/** undici manages the connection, and refuses these. */
export const CONNECTION_HEADERS = new Set([
  'connection',
  'keep-alive',
  'transfer-encoding',
  'upgrade',
  'expect',
]);
/** Node keeps only the first of each of these. */
const SINGLE =
  /^(age|authorization|content-(length|type)|etag|expires|from|host|if-(un)?modified-since|last-modified|location|max-forwards|proxy-authorization|referer|retry-after|server|user-agent)$/;

/** What the engine would send, as a flat list of names and values. */
export function requestHeaders({ exchange, target, headers: given }: Call, isHttpProxy: boolean): string[] {
  const { xfwd, headers: added, auth, changeOrigin } = exchange.options;
  const headers = xfwd || added || auth ? { ...given } : given;
  if (xfwd) applyXfwd(exchange, headers, isHttpProxy);
  for (const name in added) headers[name.toLowerCase()] = added[name];
  if (auth) headers.authorization ??= `Basic ${Buffer.from(auth).toString('base64')}`;

  const list = changeOrigin ? ['host', target.url.host] : [];
  for (const name in headers) {
    const value = headers[name];
    if (value === undefined || CONNECTION_HEADERS.has(name) || (changeOrigin && name === 'host')) continue;
    if (!Array.isArray(value)) list.push(name, value);
    else if (name === 'cookie') list.push(name, value.join('; '));
    else for (const each of value) list.push(name, each);
  }
  return list;
}

/** Puts undici's response headers in the shape that Node gives them. */
export function responseHeaders(headers: Record<string, string | string[] | undefined>): IncomingHttpHeaders {
  const shaped: Record<string, string | string[] | undefined> = {};
  for (const name in headers) {
    const value = headers[name];
    if (name === 'set-cookie') shaped[name] = typeof value === 'string' ? [value] : value;
    else if (Array.isArray(value)) shaped[name] = SINGLE.test(name) ? value[0] : value.join(', ');
    // The client's connection and the upstream's live and close apart.
    else if (name !== 'keep-alive' && !(name === 'connection' && /^(keep-alive|close)$/i.test(value ?? '')))
      shaped[name] = value;
  }
  return shaped;
}
