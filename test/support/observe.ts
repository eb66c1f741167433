import { stepPlugin } from 'hpm-plugins';
import { vi } from 'vitest';

/** A plugin that admits everything, and lists how each exchange ended in `ended`. */
export function observer() {
  const ended = [];
  const step = (exchange) =>
    exchange.onSettled(() =>
      ended.push([exchange.outcome, exchange.status, exchange.refusal?.code].filter(Boolean).join(' ')),
    );
  return Object.assign(stepPlugin({ name: 'observer', stage: 'observe', step }), { ended });
}

export const fakeLogger = () => ({ info: vi.fn(), warn: vi.fn(), error: vi.fn() });
