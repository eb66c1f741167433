import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import {
  Agent,
  type ClientRequest,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  request,
} from 'node:http';

export const SECRET = 'a secret for the soak, of 32 bytes or more';

const part = (value: object): string => Buffer.from(JSON.stringify(value)).toString('base64url');

export function bearer(sub: string, { lifetime = 3600, secret = SECRET } = {}): { authorization: string } {
  const signed = `${part({ alg: 'HS256' })}.${part({ sub, exp: Math.floor(Date.now() / 1000) + lifetime })}`;
  return {
    authorization: `Bearer ${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`,
  };
}

/** Sends requests, each from a new address, and keeps the counts that the gateway's metrics must match. */
export class Client {
  readonly port: number;
  readonly agent = new Agent({ keepAlive: true });
  requests = 0;
  aborted = 0;
  readonly statuses: Record<number, number> = {};

  constructor(port: number) {
    this.port = port;
  }

  /** The headers of one more request. */
  headers(own: OutgoingHttpHeaders): OutgoingHttpHeaders {
    const n = ++this.requests;
    return {
      'x-forwarded-for': `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}`,
      origin: 'https://app.test',
      ...own,
    };
  }

  count(status: number): void {
    this.statuses[status] = (this.statuses[status] ?? 0) + 1;
  }

  open(path: string, headers: OutgoingHttpHeaders, method = 'GET'): ClientRequest {
    const { port, agent } = this;
    return request({ host: '127.0.0.1', port, agent, path, method, headers: this.headers(headers) }).on(
      'error',
      () => {},
    );
  }

  async response(sent: ClientRequest): Promise<IncomingMessage> {
    const [res] = await once(sent, 'response');
    return res.on('error', () => {});
  }

  /** Gives the status and the body, which is `cut` if it broke off. */
  async ask(path: string, headers: OutgoingHttpHeaders, body?: Buffer): Promise<string> {
    const res = await this.response(this.open(path, headers, body ? 'PUT' : 'GET').end(body));
    this.count(res.statusCode ?? 0);
    return `${res.statusCode} ${await res.toArray().then(
      (chunks) => Buffer.concat(chunks),
      () => 'cut',
    )}`;
  }

  abandon(sent: ClientRequest): void {
    this.aborted++;
    sent.destroy();
  }
}
