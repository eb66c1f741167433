import { PassThrough, Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Call, Transport } from '../../src/call.js';
import { Refusal, timeoutFailure } from '../../src/refusal.js';
import { NO_BYTES, type Reply } from '../../src/result.js';
import { upstreamPath } from '../../src/target.js';
import type { Connection } from './connection.js';
import { responseHeaders } from './headers.js';
import type { Pool } from './pool.js';

/** `on.error` and HPM's own responder go by Node's codes. */
const RESETS = new Set(['UND_ERR_SOCKET', 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH']);

const UNSUPPORTED_CODING = new Refusal(501, 'unsupported_transfer_encoding', 'Only chunked is supported.');
const NOT_BUILT = new Set(['UND_ERR_INVALID_ARG', 'ERR_ASSERTION']);

function ignore(): void {}

/**
 * One attempt, sent through undici. It reports a tick after undici's callbacks. By then a short body has
 * come whole and needs no stream, and no layer runs inside undici's parser, which cannot be re-entered.
 * These are undici 7's own callbacks: its newer ones wrap them, and would parse each header twice.
 */
export class UndiciAttempt implements Transport, Dispatcher.DispatchHandler {
  readonly #call: Call;
  readonly #pool: Pool;
  readonly #headers: string[];
  readonly #start = (connection: Connection): void => this.#dispatch(connection);
  #connection: Connection | undefined;
  #source: Readable | undefined;
  #upload: PassThrough | undefined;
  /** The body, until `#download` takes over. */
  #chunks: Buffer[] = [];
  #download: Readable | undefined;
  #isWhole = false;
  /** Of the body, if its length is known. */
  #missingBytes = Number.NaN;
  #endsWithConnection = false;

  constructor(call: Call, pool: Pool, headers: string[]) {
    this.#call = call;
    this.#pool = pool;
    this.#headers = headers;
    pool.take(this.#start, call.needsFreshConnection);
  }

  get connecting(): boolean {
    return this.#connection?.isConnecting === true;
  }

  get bytesSent(): number {
    return this.#connection?.socket?.bytesWritten ?? 0;
  }

  get bytesReceived(): number {
    return this.#connection?.socket?.bytesRead ?? 0;
  }

  get awaitsUpload(): boolean {
    const isStuck = this.#connection?.socket?.writableNeedDrain;
    return this.#call.connected && this.#source?.readableEnded === false && !isStuck;
  }

  #dispatch(connection: Connection): void {
    const call = this.#call;
    const { options, body, method } = call.exchange;
    this.#connection = connection;
    if (options.proxyTimeout) {
      const failure = () => timeoutFailure('upstream_timeout', 'The upstream did not answer in time.');
      connection.setTimeout(options.proxyTimeout, () => call.timeOut(failure()));
    }
    if (body.consumed && !call.end) call.lackBody();
    // undici would send it as merely chunked, and the upstream would not decode it.
    if (call.headers['transfer-encoding']?.includes(',')) call.fail(UNSUPPORTED_CODING);
    if (call.end) return;
    this.#source = body.open();
    // undici destroys the stream that it is given, and the client's must stay whole.
    this.#upload = this.#source?.pipe(new PassThrough().on('error', ignore));
    this.#source?.on('data', () => {
      call.uploadedAt = performance.now();
    });
    const path = upstreamPath(call.target, call.url, options);
    const request = {
      path,
      method: options.method?.toUpperCase() ?? method,
      headers: this.#headers,
      body: this.#upload,
      // Plain HTTP needs no name, and undici would throw as it derives one from a malformed `Host`.
      servername: call.target.url.protocol === 'http:' ? 'none' : undefined,
    };
    connection.client.dispatch(request, this);
  }

  onConnect(): void {
    this.#call.connected = true;
    if (this.#connection) this.#call.reused = this.#connection.uses++ > 0;
  }

  onHeaders(status: number, rawHeaders: Buffer[], resume: () => void, statusMessage: string): boolean {
    if (status < 200) return true;
    const headers = responseHeaders(rawHeaders);
    // undici takes the `Content-Length` of these for a body that went missing.
    this.#isWhole = status === 204 || status === 304;
    this.#missingBytes = Number(headers['content-length']);
    this.#endsWithConnection = !headers['content-length'] && !headers['transfer-encoding'];
    process.nextTick(() => {
      const call = this.#call;
      if (call.end) return;
      const body = this.#body(resume);
      call.respond({
        kind: 'reply',
        outcome: 'answered',
        status,
        statusMessage,
        headers,
        body,
      });
      if (!this.#download) call.complete();
    });
    return true;
  }

  #body(resume: () => void): Reply['body'] {
    const chunks = this.#chunks;
    this.#chunks = [];
    if (this.#isWhole) return chunks.length > 1 ? Buffer.concat(chunks) : (chunks[0] ?? NO_BYTES);
    const download = new Readable({ highWaterMark: 64 * 1024, read: () => this.#isWhole || resume() });
    for (const chunk of chunks) download.push(chunk);
    this.#download = download.on('error', ignore).on('end', () => this.#call.complete());
    return download;
  }

  onData(chunk: Buffer): boolean {
    this.#missingBytes -= chunk.length;
    if (!this.#download) return this.#chunks.push(chunk) > 0;
    // Paused on the last byte, undici would take a later close for a cut.
    return this.#download.push(chunk) || this.#missingBytes === 0;
  }

  onComplete(): void {
    // undici takes a reset for the end of such a body.
    const reset = this.#endsWithConnection && this.#connection?.socket?.errored;
    if (reset) {
      this.onError(reset);
      return;
    }
    this.#isWhole = true;
    this.#download?.push(null);
  }

  onError(error: NodeJS.ErrnoException): void {
    process.nextTick(() => {
      const call = this.#call;
      if (call.end || this.#isWhole) return;
      if (error.code === 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH') return call.lackBody();
      // A request that cannot be built is not the upstream's fault.
      if (!call.connected && NOT_BUILT.has(error.code ?? '')) return call.fail(call.exchange.crash(error));
      if (RESETS.has(error.code ?? '')) error.code = 'ECONNRESET';
      call.breakOff(error);
    });
  }

  close(): void {
    const { failure, exchange } = this.#call;
    const connection = this.#connection;
    this.#connection = undefined;
    if (this.#upload) this.#source?.unpipe(this.#upload);
    if (failure)
      this.#download?.destroy(failure.cause instanceof Error ? failure.cause : new Error(failure.message));
    if (!connection) {
      this.#pool.leave(this.#start);
      return;
    }

    if (exchange.options.proxyTimeout) connection.setTimeout(0);
    if (this.#isWhole && this.#upload?.readableEnded !== false) this.#pool.release(connection);
    else this.#pool.discard(connection);
  }
}
