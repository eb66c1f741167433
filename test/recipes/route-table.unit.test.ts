import { expect, test } from 'vitest';
import { loadRoutes } from '../../recipes/route-table/load.ts';
import { tempFile } from '../support/files.ts';

const route = { name: 'users', paths: ['/users/**'], target: 'http://127.0.0.1:4000', roles: ['rédacteur'] };
const text = JSON.stringify({ routes: [route] }, null, 2);
const load = (content) => loadRoutes(tempFile('routes.json', content));
const BOM = String.fromCharCode(0xfeff);

test.each([
  ['UTF-8 with a mark', BOM + text],
  ['CRLF', text.replaceAll('\n', '\r\n')],
  ['UTF-16LE with a mark', Buffer.from(BOM + text, 'utf16le')],
  ['UTF-16BE with a mark', Buffer.from(BOM + text, 'utf16le').swap16()],
  ['UTF-16LE', Buffer.from(text, 'utf16le')],
  ['UTF-16BE', Buffer.from(text, 'utf16le').swap16()],
])('%s reads as a clean file does', (_name, content) => expect(load(content)).toEqual([route]));

test.each([
  [Buffer.from(text, 'latin1'), /Save it as UTF-8/],
  [text.replace('"users",', '"users"'), /mend the JSON on line 5/],
  ['[]', /at the top: write an object/],
  ['{ "routes": [null] }', /route 1: write an object/],
])('an unreadable file says why (%#)', (content, message) => expect(() => load(content)).toThrow(message));

test.each([
  [{ scope: ['a'] }, ': remove "scope", or use one of: name, paths'],
  [{ name: 'users' }, ', field "name": give each route its own name'],
  [{ paths: ['/a', 'b/'] }, ', field "paths[1]": write a pattern'],
  [{ paths: undefined }, ', field "paths": write a list'],
  [{ methods: ['get'] }, ', field "methods[0]": write one of: GET'],
  [{ target: 'localhost:4000' }, ', field "target": write a URL'],
  [{ target: 'http://a:b@host' }, ', field "target": move the password'],
  [{ target: undefined }, ', field "target": give either'],
  [{ public: true }, ', field "public": remove it'],
  [{ internal: 'true' }, ', field "internal": write true or false'],
  [{ limit: { requests: '5' } }, ', field "limit.requests": write a whole number'],
  [{ cache: 30 }, ', field "cache": write true, or'],
  [{ rewrite: { from: '/use', to: '/' } }, ', field "rewrite": make "from" a prefix'],
  [
    { headersFromEnv: { 'x-key': 'NOT_SET_ANYWHERE' } },
    ', field "headersFromEnv.x-key": set the environment variable',
  ],
])('%j names the route, the field and the fix', (change, message) => {
  const second = { ...route, name: 'orders', ...change };
  expect(() => load(JSON.stringify({ routes: [route, second] }))).toThrow(
    `route 2 ("${second.name}")${message}`,
  );
});
