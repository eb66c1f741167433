import { chmodSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { hasTool, scratchFile, startServer } from '../processes.js';
import { LARGE, SMALL } from './bodies.js';

export const upstreamTool: string = hasTool('nginx') ? 'nginx' : 'node:http';

function nginx(port: number): string[] {
  const [config, large, temp] = ['nginx.conf', 'large.json', 'temp'].map(scratchFile) as [
    string,
    string,
    string,
  ];
  // Under root, the worker runs as another user.
  chmodSync(scratchFile('.'), 0o755);
  writeFileSync(large, LARGE.body);
  writeFileSync(
    config,
    `daemon off; error_log stderr emerg; pid ${scratchFile('nginx.pid')}; events { worker_connections 8192; }
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${temp};`).join(' ')}
      access_log off; sendfile on; keepalive_requests 100000000; default_type application/json;
      server {
        listen 127.0.0.1:${port} backlog=4096;
        location = ${SMALL.path} { return 200 '${SMALL.body}'; }
        location = ${LARGE.path} { alias ${large}; }
      }
    }`,
  );
  return ['nginx', '-e', 'stderr', '-c', config];
}

export async function startUpstream(core: number): Promise<string> {
  const node = (port: number): string[] => [
    process.execPath,
    fileURLToPath(new URL('node-upstream.js', import.meta.url)),
    String(port),
  ];
  return `http://127.0.0.1:${await startServer(upstreamTool === 'nginx' ? nginx : node, core)}`;
}
