/**
 * For Deno.serve, Bun.serve, Workers and service workers.
 *
 * @module slotgate/fetch
 */
import { hook } from '../../engine/ports.js';
import { HttpLimiter } from '../http/http-limiter.js';
import type { Decider, Visit } from '../http/types.js';
import type { Host, Lifetime } from './hosts.js';
import { type ResponderOptions, serve } from './serve.js';

/** The host's own request. It has `slotgate` unless it was skipped. */
export type ProtectedRequest = Request & { slotgate?: Visit };

export interface ProtectOptions extends ResponderOptions<Request> {}

/**
 * Wraps a handler. Its further arguments, and `this`, are passed on.
 *
 * @example
 * ```ts
 * Deno.serve(protect(handler, limiter));
 * ```
 */
export function protect<Rest extends unknown[], Result extends Response | undefined>(
  handler: (request: ProtectedRequest, ...rest: Rest) => Result | Promise<Result>,
  limiter: Decider,
  options: ProtectOptions = {},
): (request: Request, ...rest: Rest) => Promise<Result | Response> {
  hook(handler, 'handler');
  const http = new HttpLimiter(limiter, options, ['address']);
  http.options.optional('address', hook);

  return function (this: unknown, request: ProtectedRequest, ...rest): Promise<Result | Response> {
    return serve(http, options, {
      subject: request,
      request,
      host: rest[0] as Host | undefined,
      lifetime: () => rest[1] as Lifetime | undefined,
      handle: () => handler.call(this, request, ...rest),
    }) as Promise<Result | Response>;
  };
}
