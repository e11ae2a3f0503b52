// Upgrades and tunnels, whose sockets Node no longer looks after.
import type { Duplex } from 'node:stream';
import type { RequestContext } from '../http/context.js';

/** More than any client sends before its handshake is answered. */
const MOST_EARLY_BYTES = 65_536;

/** An upgraded connection holds its permits until it closes. */
export function followUpgrade(context: RequestContext, socket: Duplex): void {
  if (socket.destroyed) context.end(true);
  else socket.once('close', () => context.end(true));
}

/** Node has taken its own error listener off, and the application's is not on yet. */
export function catchErrors(socket: Duplex): void {
  socket.on('error', () => socket.destroy());
}

/**
 * Closes the socket if its client leaves before `outcome` settles. Only a socket that is being read shows that,
 * so whatever arrives meanwhile is kept and then put back.
 */
export function closeIfLeft<T>(socket: Duplex, outcome: Promise<T>): Promise<T> {
  const early: Buffer[] = [];
  let bytes = 0;
  const close = (): void => void socket.destroy();
  const keep = (chunk: Buffer): void => {
    early.push(chunk);
    bytes += chunk.length;
    if (bytes > MOST_EARLY_BYTES) close();
  };
  if (socket.readableEnded) close();
  socket.on('data', keep).on('end', close);
  return outcome.finally(() => {
    socket.off('data', keep).off('end', close).pause();
    if (bytes > 0 && !socket.destroyed) socket.unshift(Buffer.concat(early));
    // As Node hands it over: not paused, so that the first 'data' listener starts the flow.
    Reflect.set(socket, 'readableFlowing', null);
  });
}
