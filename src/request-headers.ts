import type { IncomingHttpHeaders } from 'node:http';

/** Dropping these on a client's word would change where a request ends, or whom it is for or from. */
const NEVER_HOP_BY_HOP =
  /^(content-length|transfer-encoding|host|upgrade|authorization|x-(forwarded-.*|real-ip|user-.*|client-id))$/;

/**
 * Removes what speaks only of the client's own connection. It runs before any step, so that a client cannot
 * have a header of ours dropped further on by naming it in `Connection`.
 */
export function dropConnectionHeaders(headers: IncomingHttpHeaders, isUpgrade: boolean): void {
  const { connection } = headers;
  if (connection !== undefined && connection !== 'keep-alive' && connection !== 'close') {
    const names = connection.split(',').map((name) => name.trim().toLowerCase());
    for (const name of names) if (!NEVER_HOP_BY_HOP.test(name)) delete headers[name];
    headers.connection = isUpgrade ? 'Upgrade' : names.includes('close') ? 'close' : 'keep-alive';
  }
  // Node has already sent `100 Continue`, and trailers are not forwarded.
  if (headers.expect !== undefined) delete headers.expect;
  if (headers.trailer !== undefined) delete headers.trailer;
  if (isUpgrade) {
    delete headers['content-length'];
    delete headers['transfer-encoding'];
  } else if (headers.upgrade !== undefined) {
    delete headers.upgrade;
  }
}

/** An HTTP/2 request's headers, as HTTP/1.1 has them. */
export function withoutPseudoHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const plain = Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(':')));
  return { ...plain, host: headers[':authority']?.toString() ?? headers.host };
}

const PUNCTUATION = /[^a-z\d-]/;
const hyphenate = (name: string): string => name.split(PUNCTUATION).join('-');

/** CGI-style backends read `x_user_id` and `x.user.id` as `x-user-id`. Lists such names with what they pass for. */
export function findLookalikes(headers: IncomingHttpHeaders): [name: string, passesFor: string][] {
  return Object.keys(headers)
    .filter((name) => PUNCTUATION.test(name))
    .map((name) => [name, hyphenate(name)]);
}

const MAX_KNOWN_NAMES = 500;
const knownNames = new Map<string, { key: string; passesFor: string }>();

/** A name in lower case, and as such a backend reads it. The same few are set on every request. */
export function spellingsOf(name: string): { key: string; passesFor: string } {
  let known = knownNames.get(name);
  if (!known) {
    known = { key: name.toLowerCase(), passesFor: hyphenate(name.toLowerCase()) };
    if (knownNames.size < MAX_KNOWN_NAMES) knownNames.set(name, known);
  }
  return known;
}
