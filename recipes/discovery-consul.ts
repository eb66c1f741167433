// Finds the passing instances of a service through Consul's health API, and follows them as they change.
//
//   CONSUL_URL=http://127.0.0.1:8500 SERVICE=api npx tsx recipes/discovery-consul.ts
//
// CONSUL_HTTP_TOKEN holds an ACL token, if you need one. This recipe is tested against an msw mock that follows
// https://developer.hashicorp.com/consul/api-docs/health, not against a real Consul agent.
import { type AddressInfo, isIPv6 } from 'node:net';
import express from 'express';
import { type BalancerTarget, balancerPlugin, errorPlugin, retryPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const {
  CONSUL_URL = 'http://127.0.0.1:8500',
  CONSUL_HTTP_TOKEN,
  SERVICE = 'api',
  REFRESH_MS = '5000',
  PORT = '3000',
} = process.env;

interface Instance {
  Node: { Address: string };
  Service: { Address: string; Port: number; Weights?: { Passing: number } };
}

async function findNodes(signal: AbortSignal): Promise<BalancerTarget[]> {
  const response = await fetch(
    `${CONSUL_URL}/v1/health/service/${encodeURIComponent(SERVICE)}?passing=true`,
    {
      headers: CONSUL_HTTP_TOKEN ? { 'x-consul-token': CONSUL_HTTP_TOKEN } : {},
      signal,
    },
  );
  if (!response.ok) throw new Error(`Consul answered ${response.status}.`);
  return ((await response.json()) as Instance[]).map(({ Node, Service }) => {
    // A service with no address of its own has its node's.
    const host = Service.Address || Node.Address;
    return {
      url: `http://${isIPv6(host) ? `[${host}]` : host}:${Service.Port}`,
      weight: Service.Weights?.Passing,
    };
  });
}

const balancer = balancerPlugin({ targets: findNodes, refreshMs: Number(REFRESH_MS) });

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
