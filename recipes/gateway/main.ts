// A whole gateway on loopback, with its upstream and a token endpoint. Run it with `npm start`; PORT picks the port.
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createGateway } from './gateway.js';
import { usersService } from './users-service.js';
import { walkThrough } from './walk-through.js';

function quit(problem: string): never {
  console.error(`${problem} Pick another, as in: PORT=3001 npm start`);
  process.exit(1);
}

async function listen(port: number, app: RequestListener): Promise<string> {
  const server = createServer(app).listen(port, '127.0.0.1');
  await once(server, 'listening').catch(({ code }: NodeJS.ErrnoException) =>
    quit(
      code === 'EADDRINUSE' ? `Port ${port} is already in use.` : `Cannot listen on port ${port} (${code}).`,
    ),
  );
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const port = process.env.PORT || '3000';
if (!/^\d+$/.test(port) || Number(port) > 65_535) quit('PORT must be a number from 0 to 65535.');
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));

const upstream = await listen(0, usersService);
const url = await listen(Number(port), createGateway(upstream));
console.log(`Gateway on ${url}. Its token endpoint is for development only.
Paste these into another terminal, in order:
${walkThrough(url)}
Press Ctrl-C to stop.`);
