import type { ResponseTransform } from './options.js';

type Form = 'json' | 'text' | 'stream' | 'events';

const JSON_TYPES = /[/+]json$/;
const TEXT_TYPES = /^text\/|[/+-](json|ndjson|jsonl|json-seq|xml|yaml|javascript|graphql|urlencoded)$/;

function formFor(side: ResponseTransform, type: string): Form | undefined {
  const { json, text, stream, events, types } = side;
  const isListed = types?.some((each) => [type, type.replace(/\/.*/, '/*')].includes(each.toLowerCase()));
  if (isListed === false) return undefined;
  // An event stream has no end to wait for.
  if (type === 'text/event-stream') return (events && 'events') ?? (stream && 'stream');
  if (json && JSON_TYPES.test(type)) return 'json';
  const textForm = (text && 'text') ?? (stream && 'stream');
  if (isListed) return textForm ?? (json ? 'json' : 'events');
  return TEXT_TYPES.test(type) ? textForm : undefined;
}

/** Which function a body is for, and the media type, with its parameters, that decided so. */
export interface Choice<F extends Form = Form> {
  readonly form: F;
  readonly type: string;
}

const LISTED_TYPE = /(?:"(?:[^"\\]|\\.)*"|[^,])+/g;

/** If the header lists several types, a reader may go by any of them. */
export function chooseForm(side: ResponseTransform, contentType = ''): Choice | undefined {
  for (const listed of contentType.match(LISTED_TYPE) ?? []) {
    const [, essence = '', parameters = ''] = /^\s*([\w.+-]+\/[\w.+-]+)[^;]*(.*)/.exec(listed) ?? [];
    const form = formFor(side, essence.toLowerCase());
    if (form) return { form, type: essence + parameters };
  }
  return undefined;
}
