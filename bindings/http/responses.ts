// The responses that bindings make themselves.

export interface PlainResponse {
  readonly status: number;
  readonly body: string;
  /** The body's media type. */
  readonly type: string;
}

export const PLAIN_TEXT = 'text/plain; charset=utf-8';
const JSON_TYPE = 'application/json; charset=utf-8';

const STATUS_NAMES: Record<number, string> = {
  400: 'Bad Request',
  403: 'Forbidden',
  408: 'Request Timeout',
  413: 'Content Too Large',
  414: 'URI Too Long',
  429: 'Too Many Requests',
  431: 'Request Header Fields Too Large',
  500: 'Internal Server Error',
  503: 'Service Unavailable',
};

export const plainResponse = (status: number, message?: { body: string; isJson: boolean }): PlainResponse => ({
  status,
  body: message?.body ?? STATUS_NAMES[status] ?? 'Request Refused',
  type: message?.isJson ? JSON_TYPE : PLAIN_TEXT,
});

/** Headers, in lower case, that let a cache keep a response. Proxies and CDNs put their own above Cache-Control. */
export const CACHING: RegExp = /(^|-)(cache-control|expires)$|^(surrogate|edge)-control$/;

const ABOUT_THE_BODY = /^(content-(?!security)|(etag|last-modified|location|trailer|x-accel-redirect|x-sendfile)$)/;
const ABOUT_THE_CONNECTION = /^(transfer-encoding|keep-alive|proxy-connection|upgrade|te|http2-settings)$/;
const UNSENDABLE = /[^\t\x20-\x7e\x80-\xff]/;

/** Whether a header that was set for another response can stay on one of ours, as those of CORS should. */
export const suitsOurResponse = (name: string, value: unknown): boolean =>
  !(CACHING.test(name) || ABOUT_THE_BODY.test(name) || ABOUT_THE_CONNECTION.test(name)) && isSendable(value);

/** Fastify and HTTP/2 accept any value when it is set, and fail only when the response is sent. */
export const isSendable = (value: unknown): boolean => value !== undefined && !UNSENDABLE.test(String(value));

/** Frameworks take anything falsy, and Express the word 'route', for leave to go on. */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error(`slotgate: a hook threw ${String(thrown)}`);
