import { Duplex } from 'node:stream';

/** One end of a connection that never leaves the process. It has what `node:http` asks of a socket. */
export class MemorySocket extends Duplex {
  remoteAddress: string | undefined;
  encrypted = false;
  #peer: MemorySocket = this;
  /** Completes the peer's write, once this end has room again. */
  #onRoom: (() => void) | undefined;

  static pair(): [MemorySocket, MemorySocket] {
    const one = new MemorySocket();
    const other = new MemorySocket();
    one.#peer = other;
    other.#peer = one;
    return [one, other];
  }

  override _read(): void {
    const onRoom = this.#onRoom;
    this.#onRoom = undefined;
    onRoom?.();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    const peer = this.#peer;
    // A tick later, since an HTTP parser must not be entered from its own callback.
    process.nextTick(() => {
      if (this.destroyed || peer.destroyed || chunk.length === 0) return done();
      peer.#onRoom = done;
      if (peer.push(chunk)) peer._read();
    });
  }

  override _final(done: () => void): void {
    this.destroy();
    done();
  }

  /** The peer can still read what it was sent. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    process.nextTick(() => {
      this.#peer.push(null);
      this._read();
    });
    done(error);
  }

  setTimeout(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }
}
