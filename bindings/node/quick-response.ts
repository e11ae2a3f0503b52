// The cheapest way to refuse, for a response that nothing else has touched.
import type { LimitHeaders } from '../http/headers.js';
import type { PlainResponse } from '../http/responses.js';
import type { NodeResponse } from './request.js';
import { allHeaders, send } from './response.js';

export function sendUntouched(response: NodeResponse, plain: PlainResponse, headers?: LimitHeaders): void {
  if ('stream' in response || response.headersSent || response.getHeaderNames().length > 0) {
    send(response, plain, headers);
    return;
  }
  const flat = ['Content-Type', plain.type, 'Content-Length', `${Buffer.byteLength(plain.body)}`];
  for (const [name, value] of allHeaders(headers)) flat.push(name, value);
  response.writeHead(plain.status, flat).end(plain.body);
}
