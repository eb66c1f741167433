// Asks several upstreams in turn, and then a folder of static files. The first that has the path answers.
//
//   UPSTREAMS=http://127.0.0.1:4001,http://127.0.0.1:4002 STATIC_DIR=public npx tsx recipes/cascading-fallthrough.ts
//
// A GET or HEAD also skips an upstream that is down. Other methods move on only after a 404: an upstream that
// gave no answer may still have acted.
import type { AddressInfo } from 'node:net';
import express from 'express';
import { errorPlugin, fallthroughPlugin, timeoutPlugin, withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const {
  UPSTREAMS = 'http://127.0.0.1:4001,http://127.0.0.1:4002',
  STATIC_DIR = 'public',
  PORT = '3000',
} = process.env;

function proxyTo(target: string, onError: boolean) {
  const plugins = [fallthroughPlugin({ onError }), timeoutPlugin(), errorPlugin()];
  return withFallthrough(createProxyMiddleware({ target, ejectPlugins: true, plugins }));
}

const app = express();
for (const target of UPSTREAMS.split(',')) {
  const reads = proxyTo(target, true);
  const writes = proxyTo(target, false);
  app.use((req, res, next) => (['GET', 'HEAD'].includes(req.method) ? reads : writes)(req, res, next));
}
app.use(express.static(STATIC_DIR));

const server = app.listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
