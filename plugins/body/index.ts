import {
  checkOptions,
  createPlugin,
  debugFor,
  type Exchange,
  is,
  type Plugin,
  type Refusal,
  refuse,
  unsetWarnings,
} from '../../src/api/index.js';
import { serialize } from './serialize.js';

const NAME = 'bodyPlugin';
const debug = debugFor('body');

export interface BodyOptions {
  /** The largest request body, in bytes. A larger one gets 413. Default: no limit. */
  maxBytes?: number;
}

/** Parsers decompress and decode, so the headers must describe the new bytes. */
function rebuild(exchange: Exchange): void {
  const { body } = exchange.req as { body?: unknown };
  const type = exchange.req.headers['content-type'] ?? '';
  const content = Buffer.isBuffer(body) ? body : serialize(body, type);
  if (content === undefined) return;
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  if (typeof content === 'string' && type) {
    exchange.setRequestHeader('content-type', type.replace(/(;\s*charset=)[^;]*/i, '$1utf-8'));
  }
  exchange.body.replace(bytes);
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
    if (body.consumed) rebuild(exchange);
    if (maxBytes === undefined || !body.present) return undefined;
    const length = req.headers['content-length'];
    if (length !== undefined) return Number(length) > maxBytes ? tooLarge(exchange) : undefined;
    body.limit(maxBytes, () => exchange.abort(tooLarge(exchange), NAME));
    return undefined;
  }

  return createPlugin({ name: NAME, stage: 'shape', warnings, onRequest });
}
