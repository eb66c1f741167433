// Plain node:http. The third argument is the app: it gets what the proxy does not answer.
import { createServer } from 'node:http';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const server = createServer((req, res) =>
  proxy(req, res, (error) => {
    if (req.url === '/api/local' && !error) res.end('from the app');
    else res.writeHead(error ? 500 : 404).end();
  }),
);
server.on('upgrade', proxy.upgrade).listen(address, () => announce(server));
