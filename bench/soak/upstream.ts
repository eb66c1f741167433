import { EventEmitter } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import { WebSocketServer } from 'ws';
import { listen } from '../processes.js';
import { chunksOf, readSlowly } from './bytes.js';

type Handler = (req: IncomingMessage, res: ServerResponse) => unknown;

const whoAndWhere = ({ headers, url }: IncomingMessage): string => `${headers['x-user-id']} ${url}`;
const EVENTS = { 'content-type': 'text/event-stream' };
const CACHEABLE = { 'cache-control': 'max-age=2, stale-while-revalidate=2' };

/** By the second segment of the path. */
const BEHAVIOURS: Record<string, Handler> = {
  cached: (req, res) => res.writeHead(200, CACHEABLE).end(whoAndWhere(req)),
  upload: (req, res) =>
    req.toArray().then(
      (chunks) => res.end(String(Buffer.concat(chunks).length)),
      () => {},
    ),
  missing: (_req, res) => res.writeHead(404).end('upstream'),
  reset: (req) => req.socket.resetAndDestroy(),
  cut: (req, res) => res.writeHead(200, CACHEABLE).write('part', () => req.socket.destroy()),
  stall: (req) => req.resume(),
  quiet: (_req, res) => res.writeHead(200, EVENTS).write('data: 1\n\n'),
  events: (_req, res) => res.writeHead(200, EVENTS).write('data: 1\n\n', () => res.end('data: 2\n\n')),
  download: (_req, res) =>
    pipeline(Readable.from(chunksOf(2 ** 30)), res.writeHead(200, CACHEABLE), () => {}),
  sink: (req, res) => readSlowly(req).then((bytes) => res.end(String(bytes))),
};

/** Two nodes that misbehave on request. It emits each request's path on arrival. */
export class Upstream extends EventEmitter {
  /** Requests that the gateway should have refused. */
  intruders = 0;
  /** Requests that the limiter let through. */
  limited = 0;
  sockets = 0;
  readonly #servers: Server[] = [];

  async start(): Promise<string[]> {
    return [await this.#startNode(), await this.#startNode()];
  }

  stop(): void {
    for (const server of this.#servers) server.close().closeAllConnections();
  }

  async #startNode(): Promise<string> {
    const server = createServer({ keepAliveTimeout: 600_000 }, (req, res) => {
      this.#note(req);
      const behave = BEHAVIOURS[req.url?.split('/')[2] ?? ''];
      if (behave) behave(req, res);
      else res.setHeader('set-cookie', 'a=1').end(whoAndWhere(req));
    });
    server.on('connection', (socket) => {
      this.sockets++;
      socket.on('close', () => this.sockets--);
    });
    new WebSocketServer({ server }).on('connection', (socket, req) => {
      this.#note(req);
      socket.on('error', () => {}).on('message', () => socket.send(whoAndWhere(req)));
    });
    this.#servers.push(server);
    return `http://127.0.0.1:${await listen(server)}`;
  }

  #note(req: IncomingMessage): void {
    if (req.headers['x-must-be-refused']) this.intruders++;
    if (req.url?.startsWith('/api/limited/')) this.limited++;
    this.emit(req.url ?? '');
  }
}
