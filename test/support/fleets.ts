import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { joinFleet } from '../../bindings/redis/index.js';
import { createLimiter } from '../../engine/index.js';
import { T0 } from './fuzz.js';

export const IP = '192.0.2.1';
export const perMinute = (limit, rest = {}) => ({ limit, window: '1m', ...rest });

/**
 * Returns a function that adds a member to a new fleet. Members exchange only when flushed, unless given an
 * `interval`. A member's `link` stands between it and Redis; `sent` has its commands. `build` is the
 * package, for a member of another release.
 */
export function fleetOn(sendCommand) {
  const prefix = randomUUID();
  const join = async (options, fleetOptions = {}, build = { createLimiter, joinFleet }) => {
    const member = { events: [], sent: [], link: sendCommand };
    const limiter = build.createLimiter({ onEvent: (event) => member.events.push(event), ...options });
    const send = (args, key) => {
      member.sent.push(args);
      return member.link(args, key);
    };
    const fleet = build.joinFleet(limiter, {
      sendCommand: send,
      prefix,
      interval: '1h',
      timeout: '5s',
      ...fleetOptions,
    });
    onTestFinished(() => {
      member.link = () => Promise.reject(new Error('closed'));
      return fleet.close();
    });
    // The round that joining starts.
    await new Promise((resolve) => setTimeout(resolve));
    await fleet.flush();
    member.sent.length = 0;
    const hit = async (times, now = T0, ip = IP, path = '/', request = undefined) => {
      const decisions = [];
      while (decisions.length < times) decisions.push(await fleet.decide(ip, path, now, request));
      return decisions;
    };
    const count = (now = T0, ip = IP) => fleet.inspect(ip, now).rules[0].count;
    return Object.assign(member, fleet, { fleet, limiter, hit, count });
  };
  return Object.assign(join, { prefix });
}

export const unreachable = () => Promise.reject(new Error('unreachable'));

/** Twice, so that the first member hears what the last one sent. */
export async function exchange(...members) {
  for (const member of [...members, ...members]) await member.flush();
}

export const passed = (decisions) => decisions.flat().filter(({ allowed }) => allowed).length;

export const EXACT = { exact: ['default'] };

/** Each way of sharing a rule: its name, the rule's options and the fleet's. */
export const SHARINGS = [
  ['in the background', {}, {}],
  ['exact', {}, EXACT],
  ['exact under first-hit', { algorithm: 'first-hit' }, EXACT],
  ['exact under gcra', { algorithm: 'gcra' }, EXACT],
];
