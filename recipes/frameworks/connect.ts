// connect.
import connect from 'connect';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const app = connect();
app.use(proxy);
app.use('/api/local', (_req, res) => res.end('from the app'));

const server = app.listen(address, () => announce(server));
server.on('upgrade', proxy.upgrade);
