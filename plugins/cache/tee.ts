import { Readable } from 'node:stream';

/** `Buffer.concat` takes a small buffer from Node's pool, and the entry would hold the whole slab. */
function join(chunks: Buffer[], bytes: number): Buffer {
  const body = Buffer.allocUnsafeSlow(bytes);
  chunks.reduce((at, chunk) => at + chunk.copy(body, at), 0);
  return body;
}

/**
 * Passes a body on and keeps a copy, for as long as `fits` agrees to each chunk. While it keeps one, it
 * reads at the upstream's pace, so that a slow client does not hold up those who wait for the copy.
 *
 * @param onCopy Called once: with the whole body, or with nothing as soon as there will be none.
 */
export function tee(
  source: Readable,
  fits: (chunkBytes: number, totalBytes: number) => boolean,
  onCopy: (body: Buffer | undefined) => void,
): Readable {
  const out = new Readable({ read: () => void source.resume() });
  let chunks: Buffer[] | undefined = [];
  let bytes = 0;
  function finish(isWhole: boolean): void {
    if (!chunks) return;
    const body = isWhole ? join(chunks, bytes) : undefined;
    chunks = undefined;
    onCopy(body);
  }

  source.on('data', (chunk: Buffer) => {
    bytes += chunk.length;
    if (chunks && fits(chunk.length, bytes)) chunks.push(chunk);
    else finish(false);
    if (!out.push(chunk) && !chunks) source.pause();
  });
  source.on('end', () => {
    out.push(null);
    finish(true);
  });
  source.on('error', (error) => {
    out.destroy(error);
    finish(false);
  });
  // The client may have gone, so that nobody else listens.
  return out.on('error', () => {});
}
