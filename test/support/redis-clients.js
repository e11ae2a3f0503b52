// Each client as docs/fleet.md sets it up. Plain JavaScript, because members in processes of their own load it too.
import ioredis6 from 'ioredis';
import ioredis5 from 'ioredis5';
import { createClient, createCluster } from 'redis';

const ignore = () => {};
const host = '127.0.0.1';

export const LIBRARIES = ['node-redis', 'ioredis', 'ioredis5'];

/** `options` are for ioredis. */
export async function connectRedis(library, ports, options = {}) {
  if (library !== 'node-redis') {
    const { Cluster, Redis } = library === 'ioredis' ? ioredis6 : ioredis5;
    const redis =
      ports.length > 1
        ? new Cluster(
            ports.map((port) => ({ host, port })),
            options,
          )
        : new Redis({ host, port: ports[0], retryStrategy: () => 20, ...options });
    await redis.on('error', ignore).ping();
    return { sendCommand: (args) => redis.call(...args), close: () => redis.disconnect() };
  }
  if (ports.length > 1) {
    const cluster = createCluster({ rootNodes: ports.map((port) => ({ socket: { host, port } })) });
    await cluster.on('error', ignore).connect();
    return { sendCommand: (args, key) => cluster.sendCommand(key, false, args), close: () => cluster.destroy() };
  }
  const redis = createClient({ socket: { host, port: ports[0], reconnectStrategy: 20 } });
  await redis.on('error', ignore).connect();
  return { sendCommand: (args) => redis.sendCommand(args), close: () => redis.destroy() };
}
