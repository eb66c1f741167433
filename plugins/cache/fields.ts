/** `Cache-Control`, by lower-case name. A directive with no argument holds an empty string. */
export type Directives = ReadonlyMap<string, string>;

const DIRECTIVE = /([^\s,;="]+)\s*(?:=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,;]*)))?/g;
const NONE: Directives = new Map();

/** Of two directives with one name, the first counts. */
export function parseDirectives(header: string | undefined): Directives {
  if (!header) return NONE;
  const directives = new Map<string, string>();
  for (const [, name = '', quoted, token] of header.matchAll(DIRECTIVE)) {
    if (!directives.has(name.toLowerCase())) directives.set(name.toLowerCase(), quoted ?? token ?? '');
  }
  return directives;
}

/** Whole seconds, as milliseconds. */
export function parseSeconds(text: string): number | undefined {
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : undefined;
}

/** A directive's duration. An invalid one is zero. */
export function durationOf(directives: Directives, name: string): number | undefined {
  const text = directives.get(name);
  return text === undefined ? undefined : (parseSeconds(text) ?? 0);
}

const HTTP_DATE = /^[a-z]{3,9},? [\w -]{6,11} \d\d:\d\d:\d\d (GMT|\d{4})$/i;

/** One of HTTP's three date forms. `Date.parse` alone would take "3000" for a year. */
export function parseDate(text: string | undefined): number | undefined {
  if (!text || !HTTP_DATE.test(text)) return undefined;
  const time = Date.parse(/GMT$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
