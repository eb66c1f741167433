import type { Socket } from 'node:net';
import { buildConnector, Client } from 'undici';

/** One upstream connection. undici's own pool would hide the socket, which timeouts and cancelling need. */
export class Connection {
  readonly client: Client;
  /** The latest one: undici connects anew if the last has closed. */
  socket: Socket | undefined;
  isConnecting = true;
  /** Requests begun on `socket`. */
  uses = 0;
  /** Gets the socket's `timeout`, once `setTimeout` has asked for it. */
  onTimeout: (() => void) | undefined;
  #timeoutMs = 0;

  constructor(
    origin: string,
    connect: buildConnector.connector,
    idleMs: number,
    onSocket: (socket: Socket) => void,
  ) {
    this.client = new Client(origin, {
      // Time limits are timeoutPlugin's.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: idleMs,
      keepAliveMaxTimeout: idleMs,
      keepAliveTimeoutThreshold: 1000,
      connect: (where, done) => {
        const socket = connect(where, (...result) => {
          this.isConnecting = false;
          done(...result);
        }) as unknown as Socket;
        this.socket = socket.setTimeout(this.#timeoutMs).on('timeout', () => this.onTimeout?.());
        this.isConnecting = true;
        this.uses = 0;
        onSocket(socket);
      },
    });
  }

  setTimeout(timeoutMs: number, onTimeout?: () => void): void {
    this.#timeoutMs = timeoutMs;
    this.onTimeout = onTimeout;
    this.socket?.setTimeout(timeoutMs);
  }

  destroy(): void {
    void this.client.destroy();
    this.socket?.destroy();
  }
}

export function connectorFor(options: object): buildConnector.connector {
  return buildConnector({ ...options, timeout: 0 });
}
