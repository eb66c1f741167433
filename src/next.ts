import type { IncomingMessage } from 'node:http';

export type Next = (error?: unknown) => void;

/** HPM never shows `next` to plugins, so `withFallthrough` leaves it here for as long as the proxy has the request. */
export const nextCallbacks = new WeakMap<IncomingMessage, Next | undefined>();
