// Clients as an operator names them.
import { asText } from '../decide/call.js';
import { parseAddress, parseBlock } from '../kernel/addresses.js';
import type { Identity } from '../kernel/keys.js';
import { reject } from '../options/checks.js';
import type { Policy } from './policy.js';

/** Each fits the start of a string. Host names, `12:34:56`, MAC addresses and `db::users` fit none. */
const LIKE_ADDRESSES = [
  /^\d{1,4}\.\d{1,4}\.[^a-wyz@_]*$/i,
  /^\d{1,3}\.([*%]|\d{1,3}\/)/,
  /^[23f][\da-f]{3}:[\da-f]{1,5}:/i,
  /^(::|f[c-f][\da-f]{2}::|\d[\da-f:]*::)[\da-f:./*-]*$/i,
];

/** Whether a string that is no address was probably meant to be one, or several. */
function looksLikeAddresses(text: string): boolean {
  const [first = ''] = text.replace(/^["'[]/, '').split(/[\s,;"']/, 1);
  return LIKE_ADDRESSES.some((pattern) => pattern.test(first)) || parseAddress(first) !== undefined;
}

/** A CIDR block, as `bans()` and events write it, stands for the client that it covers. Any other block is an error. */
export function identifyNamed({ kernel, bans }: Policy, ip: unknown, time: number): Identity {
  const text = asText(ip).trim();
  const block = text.includes('/') && parseBlock(text);
  const client = kernel.identify(block ? (text.split('/')[0] as string) : text);
  if (!block) return client;
  const ban = bans.running(client, time);
  const names = [bans.nameOf(client), ban ? bans.clientOf(ban) : ''];
  if (block[0].join() === block[1].join() || names.some((name) => String(parseBlock(name)) === String(block)))
    return client;
  return reject('ip', ip, `this limiter treats ${names[0]} as one client, so pass that. For any other range use deny`);
}

/** A ban on such a string would stop nobody, although any string may name a client elsewhere. */
export function checkBannable(ip: unknown): void {
  const text = asText(ip).trim();
  if (!text) reject('ip', ip, 'name the client to ban');
  if (!parseBlock(text) && looksLikeAddresses(text.slice(0, 100)))
    reject('ip', ip, "pass one valid address; for a range use deny, with a block such as '203.0.113.0/24'");
}
