import assert from 'node:assert/strict';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { bearer, type Client } from './client.js';
import type { Upstream } from './upstream.js';

/** One request. `n` is new each time, and so are `user` and its token. */
export interface Turn {
  client: Client;
  upstream: Upstream;
  n: number;
  user: string;
  token: { authorization: string };
}

const BODY = Buffer.alloc(20_000, 'b');
const REGULARS = ['ada', 'bob', 'cy'].map((user) => ({ user, token: bearer(user) }));
const HANDSHAKE = { connection: 'upgrade', upgrade: 'websocket' };

async function refused({ client }: Turn, path: string, headers: object, answer: RegExp): Promise<void> {
  assert.match(await client.ask(path, { ...headers, 'x-must-be-refused': '1' }), answer);
}

async function answered(
  { client, n, token }: Turn,
  kind: string,
  answer: RegExp,
  body?: Buffer,
): Promise<void> {
  assert.match(await client.ask(`/api/${kind}/${n}`, token, body), answer);
}

/** The answer names its caller and path, so one that reaches the wrong client shows. */
async function own(
  client: Client,
  path: string,
  { user, token }: Pick<Turn, 'user' | 'token'>,
): Promise<void> {
  assert.equal(await client.ask(path, { ...token, 'x-user-id': 'intruder' }), `200 ${user} ${path}`);
}

async function leaveEarly({ client, upstream, n, token }: Turn, method: string): Promise<void> {
  const sent = client.open(`/api/stall/${n}`, token, method);
  if (method === 'GET') sent.end();
  else sent.write(BODY);
  await once(upstream, `/api/stall/${n}`);
  client.abandon(sent);
}

async function leaveLate({ client, n, token }: Turn, kind: string): Promise<void> {
  const sent = client.open(`/api/${kind}/${n}`, token).end();
  await once(await client.response(sent), 'readable');
  client.abandon(sent);
}

async function webSocket({ client, n, user, token }: Turn): Promise<void> {
  const socket = new WebSocket(`ws://127.0.0.1:${client.port}/api/live/${n}`, {
    headers: client.headers(token),
  });
  await once(socket, 'open');
  client.count(101);
  socket.send('who?');
  assert.equal(String((await once(socket, 'message'))[0]), `${user} /api/live/${n}`);
  if (n % 2) socket.close();
  else socket.terminate();
  await once(socket, 'close');
}

/** Each kind of request with its share in 2,000. */
export const MIX: Record<string, [share: number, run: (turn: Turn) => Promise<void>]> = {
  plain: [900, (turn) => own(turn.client, `/api/items/${turn.n}`, turn)],
  cacheMiss: [150, (turn) => own(turn.client, `/api/cached/${turn.n}`, turn)],
  cacheHit: [200, (turn) => own(turn.client, `/api/cached/hot${turn.n % 5}`, REGULARS[turn.n % 3] ?? turn)],
  upload: [100, (turn) => answered(turn, 'upload', /^200 20000$/, BODY)],
  fallthrough: [60, (turn) => answered(turn, 'missing', /^200 app 20000$/, BODY)],
  events: [40, (turn) => answered(turn, 'events', /^200 data: 1\n\ndata: 2\n\n$/)],
  webSocket: [40, webSocket],

  noToken: [60, (turn) => refused(turn, `/api/${turn.n}`, {}, /^401 .*token_missing/)],
  forged: [
    60,
    (turn) => refused(turn, '/api/x', bearer(turn.user, { secret: 'other' }), /^401 .*token_invalid/),
  ],
  expired: [
    60,
    (turn) => refused(turn, '/api/x', bearer(turn.user, { lifetime: -5 }), /^401 .*token_expired/),
  ],
  noRole: [60, (turn) => refused(turn, `/api//ADMIN/${turn.n}`, turn.token, /^403 /)],
  unsafePath: [40, (turn) => refused(turn, `/api/${turn.n}/%2e%2e/admin`, turn.token, /^400 /)],
  webSocketNoToken: [20, (turn) => refused(turn, '/api/live', HANDSHAKE, /^401 /)],
  limited: [
    60,
    async ({ client, n }) =>
      assert.match(await client.ask(`/api/limited/${n}`, bearer('greedy')), /^(200|429) /),
  ],

  upstreamResets: [30, (turn) => answered(turn, 'reset', /^502 .*upstream_error/)],
  upstreamCuts: [30, (turn) => answered(turn, 'cut', /^200 cut$/)],
  upstreamStalls: [1, (turn) => answered(turn, 'stall', /^504 .*response_timeout/)],
  upstreamGoesQuiet: [1, (turn) => answered(turn, 'quiet', /^200 cut$/)],

  clientLeavesWaiting: [30, (turn) => leaveEarly(turn, 'GET')],
  clientLeavesUpload: [30, (turn) => leaveEarly(turn, 'PUT')],
  clientLeavesEvents: [26, (turn) => leaveLate(turn, 'quiet')],
  clientLeavesDownload: [2, (turn) => leaveLate(turn, 'download')],
};
