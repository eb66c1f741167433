import { unescape as decode } from 'node:querystring';
import { parse as parseCookies } from 'cookie';
import type { LiveExchange, MountedRequest } from '../../src/exchange.js';
import type { AuthOptions } from './options.js';

/** One place where a credential can travel. */
export interface Source {
  readonly kind: 'token' | 'key';
  /** The browser sends it by itself, whichever site the page is from. */
  readonly isAmbient?: boolean;
  read(exchange: LiveExchange): string | undefined;
  strip(exchange: LiveExchange): void;
}

const BEARER = /^bearer(?:\s|$)/i;
export const PROTOCOLS = 'sec-websocket-protocol';

export const isOneWord = (token: string): boolean => /^\S+$/.test(token);

const bearerHeader: Source = {
  kind: 'token',
  read: ({
    req: {
      headers: { authorization = '' },
    },
  }) => (BEARER.test(authorization) ? authorization.slice('bearer'.length).trim() : undefined),
  strip: (exchange) => exchange.setRequestHeader('authorization', undefined),
};

function keyHeader(name: string): Source {
  return {
    kind: 'key',
    read: ({ req }) => req.headers[name]?.toString(),
    strip: (exchange) => exchange.setRequestHeader(name, undefined),
  };
}

function keyQuery(name: string): Source {
  const split = (url = ''): { path: string; pairs: string[] } => {
    const at = url.indexOf('?');
    return at === -1
      ? { path: url, pairs: [] }
      : { path: url.slice(0, at), pairs: url.slice(at + 1).split('&') };
  };
  const isKey = (pair: string): boolean => decode(pair.split('=', 1)[0] ?? '') === name;
  function without(url: string | undefined): string {
    const { path, pairs } = split(url);
    const rest = pairs.filter((pair) => !isKey(pair));
    return rest.length > 0 ? `${path}?${rest.join('&')}` : path;
  }
  return {
    kind: 'key',
    read({ clientUrl }) {
      const pair = split(clientUrl).pairs.find(isKey);
      return pair && decode(pair.replace(/^[^=]*=?/, ''));
    },
    strip({ req }: { req: MountedRequest }) {
      req.url = without(req.url);
      // HPM's logger prints this one.
      req.originalUrl &&= without(req.originalUrl);
    },
  };
}

function tokenCookie(name: string): Source {
  return {
    kind: 'token',
    isAmbient: true,
    // Pair by pair, so that an empty cookie of that name cannot hide the token.
    read: ({ req }) =>
      req.headers.cookie
        ?.split(';')
        .map((pair) => parseCookies(pair)[name])
        .find(Boolean),
    strip(exchange) {
      const rest = exchange.req.headers.cookie
        ?.split(';')
        .filter((pair) => pair.split('=', 1)[0]?.trim() !== name);
      exchange.setRequestHeader('cookie', rest?.join(';').trim() || undefined);
    },
  };
}

export const protocolsOf = (header: string | undefined): string[] =>
  header?.split(',').map((each) => each.trim()) ?? [];

/** A browser's `new WebSocket(url, [marker, token])`. */
function tokenProtocol(marker: string): Source {
  return {
    kind: 'token',
    read({ req, isUpgrade }) {
      const offered = isUpgrade ? protocolsOf(req.headers[PROTOCOLS]) : [];
      return offered.includes(marker) ? (offered[offered.indexOf(marker) + 1] ?? '') : undefined;
    },
    strip(exchange) {
      const offered = protocolsOf(exchange.req.headers[PROTOCOLS]);
      exchange.setRequestHeader(
        PROTOCOLS,
        offered.toSpliced(offered.indexOf(marker), 2).join(', ') || undefined,
      );
    },
  };
}

/** In the order in which they are tried. */
export function sourcesOf({
  jwt,
  verify,
  introspection,
  apiKey,
  cookie,
  subprotocol,
}: AuthOptions<never>): Source[] {
  const header = apiKey && (apiKey.header ?? (apiKey.query ? undefined : 'x-api-key'));
  return [
    (jwt || verify || introspection) && bearerHeader,
    header && keyHeader(header.toLowerCase()),
    apiKey?.query && keyQuery(apiKey.query),
    subprotocol && tokenProtocol(subprotocol),
    cookie && tokenCookie(cookie.name),
  ].filter((source) => typeof source === 'object');
}
