// Sends a copy of a share of the requests, bodies included, to a second server, such as a new release on trial.
// The real request never waits for its copy, and the mirror's answers are thrown away.
//
//   plugins: [mirrorPlugin({ origin: 'http://shadow.internal:4000', share: 0.1 })]
//
// Traps:
// - Writes are copied too. The mirror needs a database of its own, and must not send mail or take payments.
// - Only the headers below are copied, so cookies and tokens stay behind. Queries and bodies go as they are.
// - WebSockets, cache hits and large bodies are not copied. Copying pauses while `maxInFlight` copies are under way.
// - List it before a plugin that sends a request twice, such as client-credentials.ts, or it copies both.
import http from 'node:http';
import https from 'node:https';
import { type Call, createPlugin, type Plugin } from 'hpm-plugins';

const COPIED_HEADERS = /^(accept(-.+)?|content-(type|encoding|language)|user-agent|x-request-id)$/;
const MAX_BODY_BYTES = 100_000;

interface Mirror {
  /** The mirror's scheme, host and port. */
  origin: string;
  /** From 0 for no requests to 1 for all. */
  share: number;
  /** Bounds the memory and the connections that a slow mirror can hold. Default: 100 copies. */
  maxInFlight?: number;
  /** How long a copy may take. Default: 5,000 ms. */
  timeoutMs?: number;
}

export function mirrorPlugin({ origin, share, maxInFlight = 100, timeoutMs = 5000 }: Mirror): Plugin {
  const mirror = new URL(origin);
  let inFlight = 0;
  return createPlugin({
    name: 'mirrorPlugin',
    onUpstream(call, send) {
      if (!call.exchange.isUpgrade && inFlight < maxInFlight && Math.random() < share) {
        inFlight++;
        // Nothing awaits this. It starts before send(), because only then can it ask for the body to be kept.
        sendCopy(call, mirror, timeoutMs)
          .catch((error) => call.exchange.proxy.log.warnOnce(`mirrorPlugin: a copy failed (${error.code}).`))
          .finally(() => inFlight--);
      }
      return send();
    },
  });
}

async function sendCopy({ exchange, url, headers }: Call, mirror: URL, timeoutMs: number): Promise<void> {
  const body = await exchange.body.read(MAX_BODY_BYTES);
  if (!body) return;
  const copied = Object.entries(headers).filter(([name]) => COPIED_HEADERS.test(name));
  const copy = (mirror.protocol === 'https:' ? https : http).request(mirror, {
    method: exchange.method,
    path: url,
    headers: { ...Object.fromEntries(copied), 'content-length': body.length },
    signal: AbortSignal.timeout(timeoutMs),
  });
  // With no listener for the response, Node reads it and drops it.
  await new Promise((resolve, reject) => copy.on('close', resolve).on('error', reject).end(body));
}
