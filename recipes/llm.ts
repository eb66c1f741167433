// A gateway for OpenAI's chat completions, or any API like it. Each caller has a key of its own and a budget of
// tokens, and the provider's key never leaves the gateway. Hash a caller's key with: printf %s "$KEY" | sha256sum
//
//   OPENAI_API_KEY=<key> CALLERS='{"<hex>":"ada"}' npx tsx recipes/llm.ts
//
// Callers then use: new OpenAI({ baseURL: 'http://127.0.0.1:3000/v1', apiKey: KEY })
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  authPlugin,
  concurrencyPlugin,
  errorPlugin,
  guardPlugin,
  headersPlugin,
  rateLimitPlugin,
  transformPlugin,
} from 'hpm-plugins';
import { createPlugin, createSlot, type Exchange, hasOverride, isRecord, refuse } from 'hpm-plugins/kit';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { z } from 'zod';

const {
  UPSTREAM = 'https://api.openai.com',
  PORT = '3000',
  TOKENS_PER_MINUTE = '20000',
  OPENAI_API_KEY,
  CALLERS,
} = process.env;
if (!OPENAI_API_KEY || !CALLERS)
  throw new Error('Set OPENAI_API_KEY and CALLERS, as the top of this file shows.');

const MAX_ANSWER_TOKENS = 4096;
/** A rule of thumb for English text. Use the model's tokenizer if you need better. */
const BYTES_PER_TOKEN = 4;

const callerIds = new Map<string, string>(Object.entries(JSON.parse(CALLERS)));
// A request costs 1 to get in, so a caller in debt is refused. Its tokens are charged when it has ended.
const limiter = rateLimitPlugin({ name: 'tokens', limit: Number(TOKENS_PER_MINUTE) });

/** `tokens` starts as an estimate, and stays one unless the upstream reports the usage. */
const bills = createSlot<{ tokens: number; wantsUsage: boolean }>('bill');

const count = z.int().positive();
const ChatRequest = z.looseObject({
  n: count.max(8).nullish(),
  max_tokens: count.nullish(),
  max_completion_tokens: count.nullish(),
  stream: z.boolean().nullish(),
  stream_options: z.looseObject({ include_usage: z.boolean().nullish() }).nullish(),
});

/** Caps the answer's length, and makes a stream report its usage whether or not the client asked for that. */
function openBill(body: unknown, exchange: Exchange): unknown {
  const { data: chat, error } = ChatRequest.safeParse(body);
  if (error) return refuse(400, 'invalid_request', z.prettifyError(error));

  const answerTokens = Math.min(chat.max_completion_tokens ?? chat.max_tokens ?? Infinity, MAX_ANSWER_TOKENS);
  // JSON.stringify rejects the bigint that a long `seed` is read as.
  const text = JSON.stringify(chat, (_name, value) => (typeof value === 'bigint' ? 0 : value));
  bills.set(exchange, {
    // The usage comes last, so a client that leaves early pays for the longest answer that it asked for. Counting
    // what it received would miss a model's hidden reasoning.
    tokens: Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN) + answerTokens * (chat.n ?? 1),
    wantsUsage: chat.stream_options?.include_usage === true,
  });

  if (chat.max_tokens) chat.max_tokens = answerTokens;
  if (chat.max_completion_tokens || !chat.max_tokens) chat.max_completion_tokens = answerTokens;
  if (chat.stream) chat.stream_options = { ...chat.stream_options, include_usage: true };
  return chat;
}

/** Puts the usage on the bill, and says whether this answer or chunk had any. */
function readUsage(answer: unknown, exchange: Exchange): boolean {
  const bill = bills.get(exchange);
  const tokens = isRecord(answer) && isRecord(answer.usage) && answer.usage.total_tokens;
  if (!bill || typeof tokens !== 'number') return false;
  bill.tokens = tokens;
  return true;
}

const meter = transformPlugin({
  request: { json: openBill, strict: true },
  response: {
    json(answer, exchange) {
      readUsage(answer, exchange);
      return answer;
    },
    events(event, exchange) {
      if (!event.data.startsWith('{')) return event;
      const chunk = JSON.parse(event.data);
      // A client that did not ask for the usage does not expect a chunk with no choices.
      const isOnlyUsage = readUsage(chunk, exchange) && !chunk.choices?.length;
      return isOnlyUsage && !bills.get(exchange)?.wantsUsage ? null : event;
    },
  },
});

const billing = createPlugin({
  name: 'billing',
  // An upstream's 401 is about the gateway's key, not the caller's, and its message may quote that key.
  onResponse: ({ status }) =>
    status === 401
      ? refuse(502, 'upstream_key_rejected', "The provider rejected the gateway's key.")
      : undefined,
  onSettled(exchange) {
    // A request is free if it never reached the upstream, or if the upstream answered with an error.
    const didWork = exchange.attempts.some(
      ({ mayHaveArrived, status = 200 }) => mayHaveArrived && status < 400,
    );
    if (didWork) limiter.charge(exchange.req, bills.get(exchange)?.tokens ?? 0);
  },
});

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  changeOrigin: true,
  ejectPlugins: true,
  logger: console,
  plugins: [
    authPlugin({
      verify(key) {
        const id = callerIds.get(createHash('sha256').update(key).digest('hex'));
        return id ? { id } : null;
      },
      // The provider need not know who the callers are.
      forwardHeaders: {},
    }),
    // The provider's key opens its other endpoints too, and nothing here would charge for those.
    guardPlugin(
      (req, exchange) =>
        req.method === 'POST' && req.url === '/v1/chat/completions' && !hasOverride(exchange),
    ),
    limiter,
    // Requests in flight are not charged yet, so this bounds how far a caller can overspend.
    concurrencyPlugin({ max: 4, key: (_req, principal) => principal?.id }),
    headersPlugin({
      request: {
        set: { authorization: `Bearer ${OPENAI_API_KEY}` },
        remove: ['cookie', 'openai-organization', 'openai-project'],
      },
      response: { remove: ['set-cookie', 'openai-organization', 'openai-project'] },
    }),
    meter,
    billing,
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
