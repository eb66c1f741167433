// A scenario names one mix of options, listeners, request and upstream.
import { eventOf, LISTENERS, NOTES } from './listeners.ts';
import { NOT_ON_UNDICI, OPTIONS } from './options.ts';
import { HEADERS, REQUESTS, URLS } from './requests.ts';
import { UPSTREAMS } from './upstreams.ts';

const HOSTS = ['http', 'http', 'express', 'express mount', 'express.json'];
const TLS_OPTIONS = ['secure on', 'secure off', 'ssl', 'ca'];
/** These would overwrite one another. */
const TARGETING = /^(target|router|prependPath|forward alone)/;
const LIMITS = ['proxyTimeout', 'timeout', 'upgradeTimeout'];

/** An upstream's behaviour, and options that act on it. Chance alone would seldom bring them together. */
const AFFINITIES = [
  [/^(201|30[237])$|redirect/, /^(host|auto|protocol)Rewrite|Redirects|rewrites/],
  [/cookies|tunnel/, /^cookie|rewrites/],
];

/** Fills in what a scenario leaves out. `watched` lists the events that have a listener. */
export function scenarioOf({ listeners = [], watched = [], ...rest }) {
  return {
    host: 'http',
    options: [],
    request: 'GET',
    url: 'plain',
    headers: 'none',
    upstream: 'ok',
    isTls: false,
    ...rest,
    listeners,
    watched: [...new Set([...watched, ...listeners.map(eventOf)])],
  };
}

export function fitsEngine(name, engine) {
  if (engine === 'hpm3') return !/^router sets|^upgradeTimeout/.test(name);
  return engine !== 'undici' || !NOT_ON_UNDICI.test(name);
}

/** Mixes that cannot be played. */
const KEPT_OUT = [
  // HPM 3 would send this redirect to the name in the client's `Host`, which is no server of this test.
  ({ upstream, options }) =>
    upstream === 'relative redirect' && options.some((name) => /Redirects/.test(name)),
  // HPM never shows a plugin an offer that its filter turns down.
  ({ request, options }) => request === 'offer of h2c' && options.includes('pathFilter'),
  // One agent cannot serve an HTTPS target and a plain copy or redirect.
  ({ isTls, options }) =>
    isTls && options.includes('agent') && options.some((name) => /^forward|Redirects/.test(name)),
  // A listener that has answered ends the call, so there is no redirect to follow.
  ({ listeners, options }) =>
    listeners.includes('proxyReq answers') && options.some((name) => /Redirects/.test(name)),
  // Under `followRedirects`, HPM 3 calls `on.proxyReq` again once the head is sent, so the listener throws.
  ({ listeners, options, upstream }, engine) =>
    engine === 'hpm3' &&
    options.includes('followRedirects') &&
    /^30[237]$|redirect/.test(upstream) &&
    listeners.includes('proxyReq edits headers'),
  // A response to HEAD has no body to break off.
  ({ request, upstream }) => request === 'HEAD' && /^cut|mid-body/.test(upstream),
];

const lastOfEach = (names, kindOf) => [...new Map(names.map((name) => [kindOf(name), name])).values()];

function draw(dice, engine, hasTls) {
  const fitting = (table) => Object.keys(table).filter((name) => fitsEngine(name, engine));
  const some = (list, most) => dice.shuffle(list).slice(0, dice.below(most + 1));
  const request = dice.pick(Object.keys(REQUESTS));
  const { isUpgrade } = REQUESTS[request];
  const upstream = isUpgrade && dice.chance(0.5) ? 'tunnel' : dice.pick(Object.keys(UPSTREAMS));

  const candidates = fitting(OPTIONS).filter((name) => !TLS_OPTIONS.includes(name));
  let options = some(candidates, 4);
  for (const [behaviour, related] of AFFINITIES) {
    if (behaviour.test(upstream)) options.push(dice.pick(candidates.filter((name) => related.test(name))));
  }
  if (upstream === 'silent') {
    // Exactly one limit ends the silence. Only HPM 4 has one for a handshake.
    options = options.filter((name) => !LIMITS.includes(name));
    options.push(isUpgrade ? 'upgradeTimeout' : dice.pick(['proxyTimeout', 'timeout']));
  }
  const isTls = dice.chance(0.1) && hasTls && upstream !== 'silent';
  if (isTls) options.push(dice.pick(TLS_OPTIONS));

  const listeners = some(fitting(LISTENERS), 2);
  if (dice.chance(0.4)) listeners.unshift('error answers');
  // Ejecting leaves the listeners unattached.
  const isEjected = options.includes('ejectPlugins');
  if (isEjected) listeners.length = 0;
  // A listener for `error` takes the place of HPM's own answer, so it is there only if it answers.
  const unwatched = ['error'];
  // Whether a destroyed response's body is still read to its end depends on how it was split into packets.
  if (listeners.includes('proxyRes destroys the response')) unwatched.push('end');
  const events = Object.keys(NOTES).filter(
    (event) => !unwatched.includes(event) && fitsEngine(`${event} `, engine),
  );
  return scenarioOf({
    host: listeners.includes('proxyReq is fixRequestBody') ? 'express.json' : dice.pick(HOSTS),
    options: lastOfEach(options, (name) => (TARGETING.test(name) ? 'target' : name)),
    listeners: lastOfEach(listeners, eventOf),
    watched: dice.chance(0.7) && !isEjected ? events : [],
    request,
    url: dice.chance(0.6) ? 'plain' : dice.pick(Object.keys(URLS)),
    headers: dice.pick(Object.keys(HEADERS)),
    upstream,
    isTls,
  });
}

export function generateScenario(dice, { engine, rows, hasTls }) {
  const keptOut = [...KEPT_OUT, ...rows.filter(({ isFixed }) => isFixed).map(({ when }) => when)];
  for (;;) {
    const scenario = draw(dice, engine, hasTls);
    const fits = scenario.options.every((name) => fitsEngine(name, engine));
    if (fits && !keptOut.some((isOut) => isOut(scenario, engine))) return scenario;
  }
}
