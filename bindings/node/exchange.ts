// The steps that every binding on Node's request and response takes.
import type { OutgoingHttpHeaders } from 'node:http';
import type { RequestContext } from '../http/context.js';
import type { HttpLimiter, Outcome } from '../http/http-limiter.js';
import type { RequestInfo } from '../http/types.js';
import { follow, followHandler } from './follow.js';
import { isUpgrade, type NodeRequest, type NodeResponse } from './request.js';
import { limitRunTime } from './response.js';
import { closeIfLeft } from './upgrade.js';

export const openContext = <Subject>(
  http: HttpLimiter<Subject>,
  info: RequestInfo,
  request: NodeRequest,
  response: NodeResponse,
): RequestContext =>
  http.open(info, request.slotgate, (context) => follow(context, request, response, http.needs.status));

/** For an outcome that takes time. */
export const whileConnected = (request: NodeRequest, outcome: Promise<Outcome>): Promise<Outcome> =>
  isUpgrade(request) ? closeIfLeft(request.socket, outcome) : outcome;

/** Watches the handler of an admitted request, which says that it has finished by ending the response. */
export function watchHandler<Subject>(
  http: HttpLimiter<Subject>,
  context: RequestContext,
  response: NodeResponse,
  heldHeaders?: () => OutgoingHttpHeaders,
): void {
  if (http.needs.handler) {
    // An upgraded connection is all the work there is.
    if (isUpgrade(response.req)) context.startHandler()();
    else followHandler(context, response);
  }
  limitRunTime(context, http.maxRunTime, response, heldHeaders);
}
