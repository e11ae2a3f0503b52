// The responses that bindings make themselves.

export interface PlainResponse {
  readonly status: number;
  readonly body: string;
}

export const PLAIN_TEXT = 'text/plain; charset=utf-8';

const STATUS_NAMES: Record<number, string> = {
  403: 'Forbidden',
  408: 'Request Timeout',
  413: 'Content Too Large',
  414: 'URI Too Long',
  429: 'Too Many Requests',
  431: 'Request Header Fields Too Large',
  500: 'Internal Server Error',
  503: 'Service Unavailable',
};

export const plainResponse = (status: number, message?: string): PlainResponse => ({
  status,
  body: message ?? STATUS_NAMES[status] ?? 'Request Refused',
});

/** Headers, in lower case, that a handler may have set for a response that we replace. */
export const ABOUT_THE_BODY: RegExp =
  /^(content-(?!security)|etag$|last-modified$|cache-control$|expires$|location$|transfer-encoding$)/;

/** Frameworks take anything falsy, and Express the word 'route', for leave to go on. */
export const asError = (thrown: unknown): Error =>
  thrown instanceof Error ? thrown : new Error(`slotgate: a hook threw ${String(thrown)}`);
