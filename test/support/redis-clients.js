// Each client as docs/fleet.md sets it up. Plain JavaScript, because members in processes of their own load it too.
import { Cluster, Redis } from 'ioredis';
import { createClient, createCluster } from 'redis';

const ignore = () => {};
const host = '127.0.0.1';

export async function connectRedis(library, ports) {
  if (library === 'ioredis') {
    const redis =
      ports.length > 1
        ? new Cluster(ports.map((port) => ({ host, port })))
        : new Redis({ host, port: ports[0], retryStrategy: () => 20 });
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
