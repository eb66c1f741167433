import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import {
  checkOptions,
  createPlugin,
  createSlot,
  is,
  outgoingHeader,
  type Plugin,
} from '../../src/api/index.js';

const NAME = 'requestIdPlugin';
/** Fits UUIDs, ULIDs, base64 and the ids of cloud load balancers, and needs no escaping in a log line. */
const WELL_FORMED = /^[\w.:=+/@-]{1,128}$/;

/** A request that falls through to a second proxy keeps its id. */
const ids = createSlot<string>('requestId');

export interface RequestIdOptions {
  /** The header that carries the id in the request and the response. Default: `'x-request-id'`. */
  header?: string;
  /** Keeps a well-formed id that the client sent. Default: true. */
  trustIncoming?: boolean;
  /** Returns a new id of 1 to 128 letters, digits and `_ . : = + / @ -`. Default: a random UUID. */
  generate?: () => string;
}

const isWellFormed = (id: unknown): id is string => typeof id === 'string' && WELL_FORMED.test(id);

/**
 * Gives each request an id, which reaches the upstream, the response, refusal bodies and logs.
 *
 * @example
 * requestIdPlugin({ header: 'x-correlation-id' });
 */
export function requestIdPlugin(options: RequestIdOptions = {}): Plugin {
  checkOptions(NAME, options, { header: is.headerName, trustIncoming: is.boolean, generate: is.function });
  const { trustIncoming = true, generate = randomUUID } = options;
  const header = options.header?.toLowerCase() ?? 'x-request-id';

  function idFor(req: IncomingMessage): string {
    const incoming = outgoingHeader(req.headers, header);
    const id = trustIncoming && isWellFormed(incoming) ? incoming : generate();
    if (!isWellFormed(id))
      throw new TypeError(
        `${NAME}: "generate" must return a string of 1 to 128 letters, digits and _ . : = + / @ - characters.`,
      );
    ids.set(req, id);
    return id;
  }

  return createPlugin({
    name: NAME,
    stage: 'observe',
    onAttach: (proxy) => proxy.headerRoles.set(header, 'request-id'),
    onRequest(exchange) {
      const id = ids.get(exchange.req) ?? idFor(exchange.req);
      exchange.requestId = id;
      exchange.setRequestHeader(header, id);
      exchange.setResponseHeader(header, id);
    },
  });
}
