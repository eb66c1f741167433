import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { hasTool, start } from '../processes.js';

export const loadTool: string = hasTool('wrk') ? 'wrk' : 'autocannon';

export interface Load {
  url: string;
  connections: number;
  seconds: number;
  /** One `Authorization` value on each line, sent in rotation. */
  tokenFile: string;
  /** Where in the file to begin. */
  firstToken: number;
  status: number;
}

export interface Outcome {
  requests: number;
  seconds: number;
  p99Ms: number;
  /** Wrong statuses, socket errors and timeouts. */
  wrong: number;
}

export async function generate(load: Load, core: number): Promise<Outcome> {
  const { url, connections, seconds, tokenFile, firstToken, status } = load;
  const file = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
  const wrk = [
    'wrk',
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '10s',
    '-s',
    file('../../speed/wrk.lua'),
  ];
  const child = start(
    loadTool === 'wrk'
      ? [...wrk, url, '--', tokenFile, String(firstToken), String(status)]
      : [process.execPath, file('node-load.js'), JSON.stringify(load)],
    core,
  );
  const [chunks] = await Promise.all([child.stdout?.toArray(), once(child, 'exit')]);
  return JSON.parse(chunks?.join('').trim().split('\n').at(-1) ?? '');
}
