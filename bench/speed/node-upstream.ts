// The upstream on a machine with no nginx.
import { createServer } from 'node:http';
import { LARGE, SMALL } from './bodies.js';

const bodies = new Map([SMALL, LARGE].map(({ path, body }) => [path, Buffer.from(body)]));
createServer({ keepAliveTimeout: 75_000 }, (req, res) =>
  res.setHeader('content-type', 'application/json').end(bodies.get(req.url ?? '')),
).listen(Number(process.argv[2]), '127.0.0.1');
