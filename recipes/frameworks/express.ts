// Express 4 or 5, behind a body parser: bodyPlugin resends what the parser read.
import express from 'express';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const app = express();
app.use(express.json(), proxy);
app.get('/api/local', (_req, res) => void res.send('from the app'));

const server = app.listen(address, () => announce(server));
server.on('upgrade', proxy.upgrade);
