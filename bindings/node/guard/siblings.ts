// Fastify listens on `localhost` with one server per address, and gives out only the first. This finds the others.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { AddressInfo, Server, Socket } from 'node:net';

/** Node publishes every accepted socket here, just after its server's `'connection'` event. */
const ACCEPTED = 'net.server.socket';

function loopbackPort(server: Server): number | undefined {
  const { address = '', port } = (server.address() ?? {}) as Partial<AddressInfo>;
  return address === '::1' || address.startsWith('127.') ? port : undefined;
}

/**
 * Calls `found` for each socket of a server that serves the same application on the same port of another loopback
 * address. Returns the function that ends the search.
 */
export function findSiblings(server: Server, found: (sibling: Server, socket: Socket) => void): () => void {
  const onAccepted = (message: unknown): void => {
    const { socket } = message as { socket: Socket & { server?: Server } };
    const other = socket.server;
    if (!other || other === server || loopbackPort(other) !== loopbackPort(server)) return;
    const handlers = server.listeners('request');
    if (other.listeners('request').some((handler) => handlers.includes(handler))) found(other, socket);
  };
  const stop = (): void => void unsubscribe(ACCEPTED, onAccepted);
  const start = (): void => {
    stop();
    if (loopbackPort(server) !== undefined) subscribe(ACCEPTED, onAccepted);
  };
  server.on('listening', start).on('close', stop);
  if (server.listening) start();
  return () => {
    server.off('listening', start).off('close', stop);
    stop();
  };
}
