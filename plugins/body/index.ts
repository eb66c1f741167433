import {
  checkOptions,
  createPlugin,
  debugFor,
  type Exchange,
  is,
  outgoingHeader,
  type Plugin,
  type Refusal,
  refuse,
  unsetWarnings,
} from '../../src/api/index.js';
import { hasUnclearField, isForm, serialize } from './serialize.js';

const NAME = 'bodyPlugin';
const debug = debugFor('body');

export interface BodyOptions {
  /** The largest request body, in bytes. A larger one gets 413. Default: no limit. */
  maxBytes?: number;
}

/** Parsers differ in which of these they take for the charset, so each one is replaced. */
const ANY_CHARSET = /charset[^=;"]{0,64}=\s*("?)[^;"]*/gi;
/** The first type of a list. `fetch()` would go by the last. */
const FIRST_TYPE = /^(?:[^",]|"(?:[^"\\]|\\.)*")*/;
const UNCLEAR_FIELD = refuse(
  400,
  'body_unreadable',
  'The name of a form field has brackets that another parser would read differently.',
);

/** Replacing a charset can change what is quoted, so the list is cut afterwards. */
const asOneUtf8Type = (type: string): string =>
  FIRST_TYPE.exec(type.replace(ANY_CHARSET, 'charset=$1utf-8'))?.[0] ?? '';

/** Parsers decompress and decode, so the headers must describe the new bytes. */
function rebuild(exchange: Exchange): Refusal | undefined {
  const { body, headers } = exchange.req as Exchange['req'] & { body?: unknown };
  if (Buffer.isBuffer(body)) return void exchange.body.replace(body);
  // The app may have set a type of its own for the upstream, in which this body cannot be written.
  for (const type of [outgoingHeader(headers, 'content-type') ?? '', headers['content-type'] ?? '']) {
    const text = serialize(body, type);
    if (text === undefined) continue;
    if (isForm(type) && hasUnclearField(body)) return UNCLEAR_FIELD;
    if (type) exchange.setRequestHeader('content-type', asOneUtf8Type(type));
    return void exchange.body.replace(text);
  }
  return undefined;
}

/**
 * Limits the size of request bodies, and rebuilds a body that a parser has read before the proxy.
 *
 * @example
 * app.use(express.json(), createProxyMiddleware({ target, plugins: [bodyPlugin({ maxBytes: 1_000_000 })] }));
 */
export function bodyPlugin(options: BodyOptions = {}): Plugin {
  checkOptions(NAME, options, { maxBytes: is.count });
  const { maxBytes } = options;
  const warnings = unsetWarnings(options, { maxBytes: 'a body may have any size' });

  function tooLarge({ method, path }: Exchange): Refusal {
    debug('%s %j: refused, over %d bytes', method, path, maxBytes);
    return refuse(413, 'body_too_large', `The request body is larger than ${maxBytes} bytes.`);
  }

  function onRequest(exchange: Exchange): Refusal | undefined {
    const { body, req } = exchange;
    const refusal = body.consumed ? rebuild(exchange) : undefined;
    if (refusal) return refusal;
    if (maxBytes === undefined || !body.present) return undefined;
    const length = req.headers['content-length'];
    if (length !== undefined) return Number(length) > maxBytes ? tooLarge(exchange) : undefined;
    body.limit(maxBytes, () => exchange.abort(tooLarge(exchange), NAME));
    return undefined;
  }

  return createPlugin({ name: NAME, stage: 'shape', warnings, onRequest });
}
