// Stands between a server and its listeners. Adding listeners would not do: they cannot stop an event, and
// Node gives up its own handling of errors and upgrades as soon as one exists.
import type { EventEmitter } from 'node:events';

/** Passes an event on. Returns what `emit` does; an event that is stopped should count as handled. */
export type Emit = (event: string, args: unknown[]) => boolean;
export type Interceptor = (event: string, args: unknown[], next: Emit) => boolean;

/** A guard comes first whichever was added first, because it must also see the requests that get refused. */
type Stage = 'connections' | 'requests';

interface Chain extends Record<Stage, Interceptor[]> {
  readonly listeners: Emit;
  first: Emit;
}

/** A registered symbol, because the interceptors may come from different copies of this module. */
const CHAIN = Symbol.for('slotgate.interceptors');

function chainOf(server: EventEmitter & { [CHAIN]?: Chain }): Chain {
  if (server[CHAIN]) return server[CHAIN];
  const { emit } = server;
  const listeners: Emit = (event, args) => emit.call(server, event, ...args);
  const chain: Chain = { connections: [], requests: [], listeners, first: listeners };
  server[CHAIN] = chain;
  server.emit = (event: string, ...args: unknown[]): boolean => chain.first(event, args);
  return chain;
}

/** Returns the function that takes the interceptor off again. */
export function intercept(server: EventEmitter, stage: Stage, interceptor: Interceptor): () => void {
  const chain = chainOf(server);
  const link = (interceptors: Interceptor[]): void => {
    chain[stage] = interceptors;
    chain.first = [...chain.connections, ...chain.requests].reduceRight<Emit>(
      (next, current) => (event, args) => current(event, args, next),
      chain.listeners,
    );
  };
  link([...chain[stage], interceptor]);
  return () => link(chain[stage].filter((other) => other !== interceptor));
}
