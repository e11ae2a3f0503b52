// The first step of every decision: who is this, and are they listed or banned?
import { acceptIpv4, parseAddress } from './address';
import { runningBan } from './bans';
import { Counter } from './counter';
import { count, countKey } from './counting';
import { parseQuad } from './ipv4';
import { classOfClient } from './ranges';
import { IPV4_MAPPED, TEXT, TIME } from './registers';

// 1 and 2 are the classes of the allow and deny lists.
const CLEAR: i32 = 0;
const BANNED: i32 = 3;
const NOT_AN_ADDRESS: i32 = 4;

/** For each length from 8 to 15: where `screenShort` finds each character. */
const ORDERS: usize = memory.data(128, 16);

let lists: usize = 0;
let bans: Counter = changetype<Counter>(0);

export function initScreen(ranges: usize, banTable: Counter): void {
  lists = ranges;
  bans = banTable;
  for (let at = 0; at < 128; at++) {
    const character = at & 15;
    const place = character < 8 ? character : character + 7 - (at >> 4);
    store<u8>(ORDERS + at, (place & 12) | ((place & 1) << 1) | ((place & 2) >> 1));
  }
}

function screenClient(counter: Counter, time: f64): i32 {
  if (lists) {
    const listed = classOfClient(lists);
    if (listed) return -listed;
  }
  if (bans.size > 0 && runningBan(bans, time)) return -BANNED;
  return changetype<usize>(counter) ? count(counter, 1, time) : CLEAR;
}

/** Returns minus what stands against the address in the text register; else what `count` does, or 0 without a counter. */
export function screen(counter: Counter, length: i32): i32 {
  return parseAddress(length) ? screenClient(counter, load<f64>(TIME)) : -NOT_AN_ADDRESS;
}

/**
 * `screen` for 8 to 15 ASCII characters, which arrive in registers: the first eight, the last seven and
 * the length. Each word holds its four bytes in the order 0, 2, 1, 3, which is the cheapest to assemble.
 */
export function screenShort(counter: Counter, first: i32, second: i32, third: i32, fourth: i32): i32 {
  const length = fourth >> 24;
  const pieces = i64x2(((<u64>second) << 32) | <u32>first, ((<u64>fourth) << 32) | <u32>third);
  const text = i8x16.swizzle(pieces, v128.load(ORDERS + (length - 8) * 16));
  const address = parseQuad(text, length);
  if (address < 0) {
    v128.store(TEXT, text);
    return screen(counter, length);
  }
  acceptIpv4(address);
  if (lists | bans.size || !changetype<usize>(counter)) return screenClient(counter, load<f64>(TIME));
  return countKey(counter, 0, (IPV4_MAPPED | address) & counter.maskIpv4, 1, load<f64>(TIME));
}
