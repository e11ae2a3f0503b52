// The globals of other runtimes, as far as the manual's examples use them.
type Served = Response | Promise<Response>;

declare const Deno: {
  serve(options: { port: number }, handler: (request: Request, info: { remoteAddr: object }) => Served): void;
};
declare const Bun: { serve(options: { port: number; fetch(request: Request, server: object): Served }): void };

// In a service worker, `self` has the events of its own scope.
interface WorkerGlobalScopeEventMap {
  fetch: FetchEvent;
}
