import type { LiveExchange } from '../exchange.js';
import { Refusal } from '../refusal.js';

/** Without this, the upstream would wait for ever for bytes that a body parser has taken. */
export function bodyConsumed(exchange: LiveExchange): Refusal {
  exchange.log.warnOnce(
    'A body parser ahead of the proxy has read the body. Add bodyPlugin(), or move the parser.',
  );
  return new Refusal(500, 'body_consumed', 'The gateway could not forward the request body.');
}
