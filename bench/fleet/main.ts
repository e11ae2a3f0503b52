// npm run bench:fleet. Slotgate's two ways of sharing beside rate-limiter-flexible, on one redis-server of its own.
import { Redis } from 'ioredis';
import { machine } from '../support/figures.js';
import { startRedis } from '../support/redis.js';
import { printCosts } from './costs.js';
import { printOvershoot } from './overshoot.js';
import { printRace } from './race.js';

const server = await startRedis();
const redis = new Redis({ host: '127.0.0.1', port: server.port });
const version = /redis_version:(\S+)/.exec(await redis.info('server'))?.[1];
console.log(`Node ${process.versions.node}, Redis ${version} and ioredis on ${machine()}`);
await printRace(redis);
await printOvershoot(redis);
await printCosts(redis);
redis.disconnect();
await server.remove();
