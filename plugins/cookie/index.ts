import {
  checkOptions,
  configError,
  createPlugin,
  is,
  outgoingHeader,
  type Plugin,
  unsetWarnings,
} from '../../src/api/index.js';
import { type CookieRules, rewriteCookie, rewriteSetCookie } from './rewrite.js';

const NAME = 'cookiePlugin';
const DEVELOPMENT: CookieRules = { domain: false, path: '/', secure: false };

export interface CookieOptions extends CookieRules {
  /** Short for `{ domain: false, path: '/', secure: false }`. Other options override it. Default: none. */
  preset?: 'development';
  /** The only cookies to send upstream, by the names that the upstream knows. Default: all. */
  allow?: readonly string[];
  /** Cookies never to send upstream. Default: none. */
  deny?: readonly string[];
}

const matching = (expected: string, pattern: RegExp) =>
  is.custom(expected, (value) => typeof value === 'string' && pattern.test(value));

/**
 * Rewrites the upstream's cookies, keeps those that the app set, and filters those sent upstream.
 *
 * @example
 * cookiePlugin({ preset: 'development' }); // log in to a production API from a page on plain HTTP
 */
export function cookiePlugin(options: CookieOptions = {}): Plugin {
  checkOptions(NAME, options, {
    preset: is.oneOf('development'),
    domain: is.either(matching('a domain name', /^[\w.-]+$/), is.oneOf(false)),
    path: matching('a path that starts with "/"', /^\/[!-:<-~]*$/),
    secure: is.boolean,
    sameSite: is.oneOf('strict', 'lax', 'none'),
    allow: is.listOf(is.string),
    deny: is.listOf(is.string),
  });
  const preset = options.preset ? DEVELOPMENT : {};
  const {
    domain = preset.domain,
    path = preset.path,
    secure = preset.secure,
    sameSite,
    allow,
    deny,
  } = options;
  if (secure === false && sameSite === 'none') {
    throw configError(
      NAME,
      'browsers reject a cookie that has "sameSite": "none" but is not "secure". Use "lax".',
    );
  }
  const warnings = unsetWarnings(options, {
    allow: 'every cookie is sent upstream',
    deny: 'no cookie is held back',
  });
  const rules = { domain, path, secure, sameSite };
  const forwards = (name: string): boolean => allow?.includes(name) !== false && !deny?.includes(name);

  return createPlugin({
    name: NAME,
    stage: 'shape',
    warnings,
    onRequest(exchange) {
      const given = outgoingHeader(exchange.req.headers, 'cookie');
      if (given === undefined) return;
      const cookie = [given].flat().join('; ');
      exchange.setRequestHeader('cookie', rewriteCookie(cookie, secure === false, forwards) || undefined);
    },
    onResponse({ headers }, { res }) {
      if (!headers['set-cookie']) return;
      const own = [res.getHeader('set-cookie') ?? []].flat().map(String);
      const upstream = [headers['set-cookie']].flat().filter((each) => !own.includes(each));
      headers['set-cookie'] = [...own, ...upstream.map((each) => rewriteSetCookie(each, rules))];
    },
  });
}
