// Clients as an operator names them.
import { asText } from '../decide/call.js';
import { parseBlock } from '../kernel/addresses.js';
import type { Identity } from '../kernel/keys.js';
import { reject } from '../options/checks.js';
import type { Policy } from './policy.js';

/** A CIDR block, as `bans()` and events write it, stands for the client that it covers. Any other block is an error. */
export function identifyNamed({ kernel, bans }: Policy, ip: unknown, time: number): Identity {
  const text = asText(ip).trim();
  const block = text.includes('/') && parseBlock(text);
  const client = kernel.identify(block ? (text.split('/')[0] as string) : text);
  if (!block) return client;
  const ban = bans.running(client, time);
  const names = [bans.nameOf(client), ban ? bans.clientOf(ban) : ''];
  if (names.some((name) => String(parseBlock(name)) === String(block))) return client;
  return reject('ip', ip, `one client of this limiter is ${names[0]}; for any other range use deny`);
}
