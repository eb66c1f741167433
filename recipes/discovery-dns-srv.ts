// Finds the nodes in DNS SRV records, and follows them as they change.
//
//   SRV_NAME=_api._tcp.example.internal DNS_SERVER=127.0.0.1:8600 npx tsx recipes/discovery-dns-srv.ts
//
// Without DNS_SERVER it asks the system's name servers. It uses the records of the best priority, and IPv4.
import { Resolver } from 'node:dns/promises';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { type BalancerTarget, balancerPlugin, errorPlugin, retryPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { SRV_NAME, DNS_SERVER, REFRESH_MS = '10000', PORT = '3000' } = process.env;
if (!SRV_NAME) throw new Error('Set SRV_NAME.');

const resolver = new Resolver({ timeout: 1000, tries: 2 });
if (DNS_SERVER) resolver.setServers([DNS_SERVER]);

async function findNodes(service: string): Promise<BalancerTarget[]> {
  const records = await resolver.resolveSrv(service);
  const best = Math.min(...records.map((record) => record.priority));
  const found = await Promise.allSettled(
    records
      .filter((record) => record.priority === best)
      .map(async ({ name, port, weight }) =>
        // To SRV a weight of 0 means "rarely"; to the balancer, "never".
        (await resolver.resolve4(name)).map((address) => ({
          url: `http://${address}:${port}`,
          weight: weight || 1,
        })),
      ),
  );
  // One stale record must not hide the rest.
  return found.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
}

const balancer = balancerPlugin({ targets: () => findNodes(SRV_NAME), refreshMs: Number(REFRESH_MS) });

const app = express();
app.use(
  createProxyMiddleware({
    target: 'http://unused.invalid',
    ejectPlugins: true,
    logger: console,
    plugins: [balancer, retryPlugin(), errorPlugin()],
  }),
);

const server = app.listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
