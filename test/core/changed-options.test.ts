// HPM reads some options anew for each request, so an app can change them while it runs. The checks must follow.
import { guardPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { request, serve, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const guarded = (options) =>
  routePlugin({ path: '/admin/**', ...options, plugins: [guardPlugin(() => false)] });
const ruled = (rule) => scopePlugin({ principal: () => ({ id: 'ada' }), otherwise: 'allow', rules: [rule] });
const TO_PRIVATE = { from: '/admin', to: '/private' };

/** Each gets two upstreams. It gives the options, the change, and a path that the change leads to a protected place. */
const CHANGES = {
  'a router table gains an entry into the place of a rule'(a) {
    const plugins = [ruled({ path: '/admin/secret/**', roles: ['admin'] })];
    return [
      { router: {}, plugins },
      ({ router }) => Object.assign(router, { '/secret': `${a.url}/admin` }),
      '/secret/x',
    ];
  },
  'a router table gains an entry into the place of a route'(a) {
    const plugins = [guarded({ path: '/admin/secret/**' })];
    return [
      { router: {}, plugins },
      ({ router }) => Object.assign(router, { '/secret': `${a.url}/admin` }),
      '/secret/x',
    ];
  },
  'a router entry moves to another upstream'(a, b) {
    const plugins = [
      guarded(),
      routePlugin({ path: '/open/**', target: b.url, rewrite: { from: '/open', to: '/' } }),
    ];
    const change = ({ router }) => Object.assign(router, { '/admin': b.url });
    return [{ router: { '/admin': a.url }, plugins }, change, '/open/admin/x'];
  },
  'the target is replaced'(_a, b) {
    const change = (options) => Object.assign(options, { target: b.url });
    return [{ plugins: [guarded({ rewrite: TO_PRIVATE })] }, change, '/private/x'];
  },
  "the proxy's URL gets another port"(a, b) {
    const options = { target: new URL(a.url), plugins: [guarded({ rewrite: TO_PRIVATE })] };
    return [options, ({ target }) => Object.assign(target, { port: b.port }), '/private/x'];
  },
  "a route's target object gets another port"(a, b) {
    const target = { protocol: 'http:', host: '127.0.0.1', port: b.port };
    return [
      { plugins: [guarded({ target, rewrite: TO_PRIVATE })] },
      () => Object.assign(target, { port: a.port }),
      '/private/x',
    ];
  },
  'pathFilter gains a prefix that has a rule'() {
    const plugins = [ruled({ path: '/v2/admin/**', roles: ['admin'] })];
    const options = { pathFilter: ['/api/'], pathRewrite: { '^/api/': '/', '^/v2/': '/' }, plugins };
    return [options, ({ pathFilter }) => pathFilter.push('/v2/'), '/api/admin/x'];
  },
  'a router is first given beside a pathRewrite'(a) {
    const options = {
      pathRewrite: { '^/api': '' },
      plugins: [ruled({ path: '/admin/**', roles: ['admin'] })],
    };
    return [options, (live) => Object.assign(live, { router: { '/api/x': `${a.url}/admin` } }), '/api/x'];
  },
  'the router beside a pathRewrite is taken away'() {
    const plugins = [ruled({ path: '/api/admin/**', roles: ['admin'] })];
    const options = { router: {}, pathRewrite: { '^/api': '' }, plugins };
    return [options, (live) => Object.assign(live, { router: undefined }), '/admin/x'];
  },
  'a rule gains a condition'() {
    const rule = { path: '/api/**' };
    return [{ plugins: [ruled(rule)] }, () => Object.assign(rule, { when: () => false }), '/api/x'];
  },
};

test.each(Object.keys(CHANGES))('a protected place stays closed when %s', async (name) => {
  const [a, b] = [await upstream(), await upstream()];
  const [own, change, path] = CHANGES[name](a, b);
  const options = { target: a.url, ejectPlugins: true, logger: fakeLogger(), ...own };
  // On undici, HPM is given a copy of the options.
  let live = options;
  options.plugins.push((_server, given) => {
    live = given;
  });
  const gw = await serve(createProxyMiddleware(options));
  expect((await request(gw, '/api/first')).status).toBe(200);
  change(live);
  expect([(await request(gw, path)).status, a.seen.length + b.seen.length]).toEqual([403, 1]);
});

test('a route keeps the rewrite that it started with, so its place stays where it is protected', async () => {
  const up = await upstream();
  const rewrite = { from: '/admin', to: '/v1' };
  const plugins = [routePlugin({ path: '/admin/**', rewrite })];
  const gw = await serve(createProxyMiddleware({ target: up.url, plugins }));
  rewrite.to = '/v2';
  expect((await request(gw, '/admin/x')).json.url).toBe('/v1/x');
});

test.each([
  ['a rule', () => ruled({ path: '/admin/**', roles: ['admin'] })],
  ['a route', guarded],
])('a request whose router entry has just been removed does not get past %s', async (_name, protection) => {
  const up = await upstream();
  const router = { 'a.test': `${up.url}/admin` };
  const proxy = createProxyMiddleware({
    target: up.url,
    router,
    logger: fakeLogger(),
    plugins: [protection()],
  });
  const gw = await serve((req, res) => {
    proxy(req, res);
    if (req.url === '/last') delete router['a.test'];
  });
  const ask = (path) => request(gw, path, { headers: { host: 'a.test' } });
  expect((await ask('/x')).status).toBe(403);
  expect([(await ask('/last')).json.code, up.seen]).toEqual(['target_removed', []]);
  expect((await ask('/x')).json.url).toBe('/x');
});
