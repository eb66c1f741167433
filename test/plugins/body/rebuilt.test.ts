// A guard checks what the gateway's parser made of a body. The upstream's parser must make the same of the rebuilt one.
import express from 'express';
import { bodyPlugin, transformPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { randomTexts, request, serve, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const parsers = () => [express.json(), express.urlencoded({ extended: true })];

/** Gives the status, what the gateway parsed, and the bodies that the upstream parsed. */
async function send(type, body, change = (_req) => {}) {
  const [here, there] = [[], []];
  const up = await serve(express().use(parsers(), (req, res) => res.end(String(there.push(req.body)))));
  function note(req, _res, next) {
    here.push(req.body);
    change(req);
    next();
  }
  const proxy = createProxyMiddleware({ target: up.url, plugins: [bodyPlugin()] });
  const gw = await serve(express().use(parsers(), note, proxy));
  const { status } = await request(gw, '/', { method: 'POST', headers: { 'content-type': type }, body });
  return { status, here, there };
}

test.each([
  'charset=utf-7',
  `charset${' '.repeat(70)}=utf-7`,
  'charset =utf-7',
  'x="; charset=a;"; charset=utf-7',
])('a body with %s is not decoded twice', async (parameters) => {
  const { here, there } = await send(`${JSON_TYPE}; ${parameters}`, '{"+-AHI-ole":"admin"}');
  expect([here, there]).toEqual([[{ '+AHI-ole': 'admin' }], here]);
});

test.each(['[[role]]=admin', 'user[[role]]=admin'])(
  'the form %s, whose names would change, is refused',
  async (body) => {
    expect(await send(FORM, body)).toMatchObject({ status: 400, there: [] });
  },
);

test('an object is written in the type that the app has set', async () => {
  const toForm = (req) => Object.assign(req.headers, { 'Content-Type': FORM });
  expect((await send(JSON_TYPE, '{"a":"&role=admin&"}', toForm)).there).toEqual([{ a: '&role=admin&' }]);
});

test('text that the app has written keeps the type that it has set', async () => {
  function toJson(req) {
    req.body = JSON.stringify({ name: req.body.name });
    req.headers['Content-Type'] = JSON_TYPE;
  }
  expect((await send(FORM, 'name=%26role%3Dadmin%26', toJson)).there).toEqual([{ name: '&role=admin&' }]);
});

test('an object with an empty name is not written as a form', async () => {
  const toForm = (req) => Object.assign(req.headers, { 'Content-Type': FORM });
  expect(await send(JSON_TYPE, '{"":{"role":"admin"}}', toForm)).toMatchObject({ status: 400, there: [] });
});

/** Gives a function that sends JSON under any type, through a parser that reads them all. It gives the response. */
async function relabelling(parser) {
  const proxy = createProxyMiddleware({
    target: (await upstream()).url,
    logger: fakeLogger(),
    plugins: [bodyPlugin()],
  });
  const gw = await serve(express().use(parser, proxy));
  return (type) => request(gw, '/', { method: 'POST', headers: { 'content-type': type }, body: '{"a":"b"}' });
}

test.each([
  [
    'application/soap+xml;charset=UTF-8;action="urn:getCharset"',
    'application/soap+xml;action="urn:getCharset"; charset=utf-8',
  ],
  ['text; charset=utf-8', 'text; charset=utf-8'],
  [`${JSON_TYPE}; x=1, ${FORM}`, JSON_TYPE],
])('text of the type %s is sent as %s', async (type, expected) => {
  const ask = await relabelling(express.text({ type: () => true }));
  expect((await ask(type)).json.headers['content-type']).toBe(expected);
});

test('whatever type the client names, the upstream gets one type, in which the body is written, and no charset but UTF-8', async () => {
  const ask = await relabelling(async (req, _res, next) => {
    req.body = JSON.parse(Buffer.concat(await req.toArray()));
    next();
  });
  const pieces = [
    '; charset',
    '; x',
    '=',
    '=utf-7',
    '="utf-7"',
    ' '.repeat(70),
    '"',
    '\\',
    '*',
    ', a/json',
    '+json',
    `, ${FORM}`,
    `,${JSON_TYPE}`,
  ];
  let sent = 0;
  for (const [at, ending] of randomTexts(1, pieces, 150).entries()) {
    const type = [JSON_TYPE, FORM][at % 2] + ending;
    const { status, json } = await ask(type);
    if (status !== 200) continue;
    sent++;
    const label = json.headers['content-type'];
    expect(label.replace(/; charset=utf-8$/, ''), type).not.toMatch(/charset|,/i);
    expect(json.body, type).toBe(label.startsWith(FORM) ? 'a=b' : '{"a":"b"}');
  }
  expect(sent).toBeGreaterThan(75);
});

test('a transform does not take a parsed form for JSON by a parameter of its type', async () => {
  const up = await upstream();
  const plugins = [transformPlugin({ request: { text: (text) => text } })];
  const gw = await serve(
    express().use(parsers(), createProxyMiddleware({ target: up.url, logger: fakeLogger(), plugins })),
  );
  const sent = {
    method: 'POST',
    headers: { 'content-type': `${FORM}; x=json` },
    body: 'a=%26role%3Dadmin%26',
  };
  expect([(await request(gw, '/', sent)).status, up.seen]).toEqual([500, []]);
});
