import type { FastifyReply } from 'fastify';
import type { clearForRefusal } from './response.js';

/** A reply keeps headers of its own, over those of Node's response. */
export const headersOf = (reply: FastifyReply): Parameters<typeof clearForRefusal>[0] => ({
  getHeader: (name) => reply.getHeader(name),
  getHeaders: () => reply.getHeaders(),
  setHeader: (name, value) => reply.header(name, value),
  removeHeader(name): void {
    reply.removeHeader(name);
    if (!reply.raw.headersSent) reply.raw.removeHeader(name);
  },
});
