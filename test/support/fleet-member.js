// A member in a process of its own, on the built package. Each message names a method and lists calls of it.
import { createLimiter } from 'slotgate';
import { joinFleet } from 'slotgate/redis';
import { connectRedis } from './redis-clients.js';

const { library, ports, options, fleetOptions } = JSON.parse(process.argv[2]);
const { sendCommand } = await connectRedis(library, ports);
const fleet = joinFleet(createLimiter(options), { sendCommand, ...fleetOptions });
process.on('message', async ({ method, calls }) => {
  process.send(await Promise.all(calls.map((args) => fleet[method](...args))));
});
process.on('disconnect', () => process.exit());
process.send('ready');
