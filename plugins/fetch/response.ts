import type { IncomingMessage } from 'node:http';

const NO_BODY = new Set([204, 205, 304]);
/** These describe the in-memory connection. */
const FRAMING = new Set(['connection', 'keep-alive', 'transfer-encoding']);

/** `Readable.toWeb()` counts its high-water mark in chunks on Node 20, so it would buffer a whole download. */
function streamOf(message: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Uint8Array> = message[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void message.destroy(),
  });
}

/** Throws for a status that `Response` does not take. */
export function toResponse(message: IncomingMessage, method: string): Response {
  const { statusCode: status = 0, statusMessage: statusText, headersDistinct } = message;
  const headers = Object.entries(headersDistinct)
    .filter(([name]) => !FRAMING.has(name))
    .flatMap(([name, values = []]) => values.map((value): [string, string] => [name, value]));
  const hasBody = method !== 'HEAD' && !NO_BODY.has(status);
  if (!hasBody) message.resume();
  return new Response(hasBody ? streamOf(message) : null, { status, statusText, headers });
}
