// node:https, with the paths of its PEM files in TLS_KEY and TLS_CERT. With no app behind it, a 404 is relayed.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const { TLS_KEY = 'key.pem', TLS_CERT = 'cert.pem' } = process.env;

const proxy = withFallthrough(createProxyMiddleware(options));
const server = createServer({ key: readFileSync(TLS_KEY), cert: readFileSync(TLS_CERT) }, proxy);
server.on('upgrade', proxy.upgrade).listen(address, () => announce(server, 'https'));
