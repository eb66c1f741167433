import {
  asUtf8,
  type Call,
  type Exchange,
  outgoingHeader,
  type Refusal,
  type Result,
  refuse,
  reply,
  type Send,
  type Verdict,
} from '../../src/api/index.js';
import { type Choice, chooseForm } from './media-types.js';
import { type BodyTransform, NAME } from './options.js';
import { changeBody, parseBody, type WholeBody } from './whole-body.js';

const MISSING = refuse(400, 'body_missing', 'The request needs a body.');
const OTHER_TYPE = refuse(415, 'unsupported_media_type', 'The request body has a type that is not accepted.');
const BUSY = refuse(503, 'body_budget_exhausted', 'The gateway is holding too many request bodies.', {
  retryAfterMs: 1000,
});
const CONSUMED = refuse(500, 'body_consumed', 'The gateway could not forward the request body.');

const tooLarge = (maxBytes: number): Refusal =>
  refuse(413, 'body_too_large', `The request body is larger than ${maxBytes} bytes.`);

/** The body's bytes, as a message that can be decompressed. */
interface Sent {
  readonly bytes: Buffer;
  readonly encoding?: string | undefined;
  readonly type: string;
}

/** A parser has decompressed the body, and has decoded it too unless it left bytes. */
function fromParser({ req }: Exchange, type: string): Sent | Refusal {
  const parsed: unknown = Reflect.get(req, 'body');
  if (Buffer.isBuffer(parsed)) return { bytes: parsed, type };
  const text = typeof parsed === 'string' ? parsed : /^[^;]*json/i.test(type) && JSON.stringify(parsed);
  if (typeof text !== 'string') return CONSUMED;
  return { bytes: Buffer.from(text), type: asUtf8(type, true) };
}

async function fromClient(exchange: Exchange, type: string, maxBytes: number): Promise<Sent | Refusal> {
  const { headers } = exchange.req;
  if (Number(headers['content-length']) > maxBytes) return tooLarge(maxBytes);
  exchange.body.limit(maxBytes, () => exchange.abort(tooLarge(maxBytes), NAME));
  const bytes = await exchange.body.read(maxBytes);
  return bytes ? { bytes, encoding: headers['content-encoding'], type } : BUSY;
}

async function changeRequest(
  side: BodyTransform,
  { form, type }: Choice<'json' | 'text'>,
  maxBytes: number,
  exchange: Exchange,
): Promise<Verdict> {
  const wasParsed = exchange.body.consumed;
  const sent = wasParsed ? fromParser(exchange, type) : await fromClient(exchange, type, maxBytes);
  if (!('bytes' in sent)) return sent;
  if (sent.bytes.length === 0 && !wasParsed) return side.strict ? MISSING : undefined;

  let body: WholeBody;
  try {
    const message = reply(200, { headers: { 'content-encoding': sent.encoding }, body: sent.bytes });
    body = parseBody(await message.bytes(maxBytes), { form, type: sent.type });
  } catch (cause) {
    if (Object(cause).isTooLarge) return tooLarge(maxBytes);
    const message = `The request body cannot be read. ${Object(cause).message}`;
    return refuse(400, 'body_unreadable', message, { cause });
  }

  const changed = await changeBody(body, (value) => side[form]?.(value, exchange));
  if (changed && !Buffer.isBuffer(changed)) return changed;
  // An upstream might decode other forms in its own way, so it gets the very text and type that the function saw.
  exchange.setRequestHeader('content-type', body.newType);
  const isPlain = !wasParsed && !sent.encoding && body.wasUtf8;
  if (!changed && isPlain) return undefined;
  exchange.body.replace(changed ?? Buffer.from(body.mark + body.text));
  for (const name of ['content-digest', 'content-md5', 'digest', 'repr-digest'])
    exchange.setRequestHeader(name, undefined);
  return undefined;
}

/** The upstream goes by the app's type if it has set one, and a parser has gone by the client's. */
const formOf = (side: BodyTransform, { headers }: Exchange['req']): ReturnType<typeof chooseForm> =>
  chooseForm(side, outgoingHeader(headers, 'content-type')) ?? chooseForm(side, headers['content-type']);

/** The `onRequest` hook. A request that it leaves alone allocates no `Promise`. */
export function transformRequest(
  side: BodyTransform,
  maxBytes: number,
  exchange: Exchange,
): Verdict | Promise<Verdict> {
  if (!exchange.body.present)
    return side.strict && /^(POST|PUT|PATCH)$/.test(exchange.method) ? MISSING : undefined;
  const { form, type = '' } = formOf(side, exchange.req) ?? {};
  if (form === 'json' || form === 'text') return changeRequest(side, { form, type }, maxBytes, exchange);
  if (!side.strict) return undefined;
  const needed = side.types?.join(', ') ?? (side.text ? 'text' : 'JSON');
  return OTHER_TYPE.because({
    needed,
    had: outgoingHeader(exchange.req.headers, 'content-type') ?? 'no Content-Type',
  });
}

/** HPM's `fixRequestBody` would send what a parser left in `req.body`, in place of the changed body. */
export async function hideParsedBody(side: BodyTransform, { exchange }: Call, send: Send): Promise<Result> {
  const req: Exchange['req'] & { body?: unknown } = exchange.req;
  const { body } = req;
  if (body === undefined || !exchange.body.present || !formOf(side, req)) return send();
  req.body = undefined;
  const result = await send();
  req.body = body;
  return result;
}
