export { type ErrorOptions, errorPlugin } from '../plugins/error/index.js';
export { type FallthroughOptions, fallthroughPlugin, withFallthrough } from '../plugins/fallthrough/index.js';
export { type Guard, type GuardOptions, guardPlugin } from '../plugins/guard/index.js';
export type { Exchange, Outcome } from './exchange.js';
export type { Plugin } from './plugin.js';
export { getPrincipal, type Principal } from './principal.js';
export { type Refusal, type RefusalOptions, refuse } from './refusal.js';
export type { RefusalBody } from './respond/write-refusal.js';
export { type StepPluginOptions, stepPlugin } from './step-plugin.js';
