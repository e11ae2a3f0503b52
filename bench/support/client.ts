import { type IncomingHttpHeaders, request } from 'node:http';

export interface Reply {
  /** 0 if the connection failed or the time ran out. */
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly ms: number;
}

/** One request on a new connection, from a loopback address to a loopback port. */
export function fetchFrom(localAddress: string, port: number, timeoutMs = 5000): Promise<Reply> {
  const start = performance.now();
  return new Promise((resolve) => {
    const finish = (status: number, headers: IncomingHttpHeaders = {}): void =>
      resolve({ status, headers, ms: performance.now() - start });
    request(
      { host: '127.0.0.1', port, localAddress, agent: false, signal: AbortSignal.timeout(timeoutMs) },
      (response) => {
        response
          .on('close', () => finish(response.complete ? (response.statusCode ?? 0) : 0, response.headers))
          .resume();
      },
    )
      .on('error', () => finish(0))
      .end();
  });
}
