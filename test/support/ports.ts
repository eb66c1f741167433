// Test files run side by side. A port that one test frees may go to another's server, which then answers in the
// place of a server that should be down. So each worker holds on to its ports, and lends them to its tests.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Asking the system for a port is slow once a run has used thousands. A returned one first rests behind this many. */
const RESTING_PORTS = 200;
const returned = [];

const anchor = createServer((socket) => socket.on('error', () => {}).unref()).unref();
await once(anchor.listen(0, '127.0.0.1'), 'listening');

/** The near end of an idle connection. The system gives it to nobody who asks for any free port. */
async function holdPort() {
  const holder = connect({ host: '127.0.0.1', port: anchor.address().port, localAddress: '127.0.0.1' });
  await once(holder, 'connect');
  return holder.unref().localPort;
}

/** A loopback port for this test alone, which refuses connections until a server asks for it by number. */
export async function reservePort() {
  const lent = returned.length > RESTING_PORTS ? returned.shift() : holdPort();
  onTestFinished(async () => void returned.push(await lent));
  return lent;
}
