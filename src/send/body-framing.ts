// An upstream takes whatever follows a request's announced length for the next request, and Node does not check what
// is written. The app or a listener may have changed the length, and a listener may write a body of its own.
import type { ClientRequest } from 'node:http';

const TOO_LONG =
  "A request's body is longer than its Content-Length, and was not sent. If a proxyReq listener or the app sets that header, it must count the bytes of the whole body. To resend a parsed body, use bodyPlugin.";

type Write = (chunk?: unknown, ...rest: unknown[]) => unknown;

function sizeOf(chunk: unknown, encoding: unknown): number {
  if (typeof chunk !== 'string') return chunk instanceof Uint8Array ? chunk.length : 0;
  return Buffer.byteLength(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined);
}

/**
 * How many bytes a request may carry, now that its body begins. It first leaves the request with exactly one way to
 * tell where the body ends, if its head can still be changed.
 *
 * @param isWhole Whether this is all of the body, for which Node then announces a length itself.
 */
function settleFraming(request: ClientRequest, isWhole: boolean): number {
  const length = request.getHeader('content-length');
  const isChunked = /chunked/i.test(String(request.getHeader('transfer-encoding')));
  if (request.headersSent)
    return length === undefined ? (request.chunkedEncoding ? Infinity : 0) : Number(length);
  if (isChunked) request.removeHeader('content-length');
  else if (length !== undefined) return Number(length);
  else if (!(isWhole && request.useChunkedEncodingByDefault))
    request.setHeader('transfer-encoding', 'chunked');
  return Infinity;
}

interface Mismatches {
  onTooLong(error: Error): void;
  onTooShort(): void;
}

/** Keeps a request from carrying more than it announces, and from ending with less. The write at fault is dropped. */
export function guardFraming(request: ClientRequest, { onTooLong, onTooShort }: Mismatches): void {
  let room: number | undefined;
  let isInside = false;
  function fits(size: number, isEnd: boolean): boolean {
    if (size > 0) room = (room ?? settleFraming(request, isEnd)) - size;
    const left = room ?? Number(request.getHeader('content-length') ?? 0);
    if (!(left >= 0)) onTooLong(new Error(TOO_LONG));
    else if (isEnd && left > 0 && left < Infinity) onTooShort();
    else return true;
    return false;
  }
  function guarded(write: Write, isEnd: boolean): Write {
    return (...args) => {
      // HPM 3's wrapper for `followRedirects` ends by writing.
      if (isInside) return write.apply(request, args);
      if (!fits(sizeOf(args[0], args[1]), isEnd)) return isEnd && request;
      isInside = true;
      try {
        return write.apply(request, args);
      } finally {
        isInside = false;
      }
    };
  }
  Object.assign(request, {
    write: guarded(request.write as Write, false),
    end: guarded(request.end as Write, true),
  });
}
