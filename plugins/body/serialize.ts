import { isRecord } from '../../src/api/index.js';

/** Writes nested values with brackets, as `express.urlencoded({ extended: true })` reads them. */
function formFields(name: string, value: unknown): [string, string][] {
  if (Array.isArray(value)) {
    // A name that appears once would be read back as a string.
    const repeats = value.length > 1 && value.every((item) => typeof item !== 'object');
    return value.flatMap((item, at) => formFields(repeats ? name : `${name}[${at}]`, item));
  }
  if (!isRecord(value)) return [[name, String(value ?? '')]];
  return Object.entries(value).flatMap(([key, item]) => formFields(`${name}[${key}]`, item));
}

export const isForm = (contentType: string): boolean =>
  /^application\/x-www-form-urlencoded/i.test(contentType);

/**
 * Whether a name would be read back as another, as `[role]` is read as `role`. A parser that does not nest
 * leaves names such as `a[b]` at the top, and those are sent as they came.
 */
export function hasUnclearField(value: unknown, isNested = false): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const unclear = isNested ? /[[\]]/ : /^\[/;
  return Object.entries(value).some(
    ([name, item]) => unclear.test(name) || (name === '' && isRecord(item)) || hasUnclearField(item, true),
  );
}

/** Turns what a parser left in `req.body` back into text. Returns `undefined` if it cannot, as for multipart. */
export function serialize(body: unknown, contentType: string): string | undefined {
  if (typeof body === 'string') return body;
  if (!isForm(contentType))
    return /^[^;]*[/+]json\s*(;|$)/i.test(contentType) ? JSON.stringify(body) : undefined;
  if (!isRecord(body)) return undefined;
  return String(
    new URLSearchParams(Object.entries(body).flatMap(([name, value]) => formFields(name, value))),
  );
}
