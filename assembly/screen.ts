// The first step of every decision: who is this, and are they listed or banned?
import { acceptIpv4, parseAddress } from './address';
import { runningBan } from './bans';
import { Counter } from './counter';
import { count } from './counting';
import { parseIpv4 } from './ipv4';
import { classOfClient } from './ranges';
import { TEXT } from './registers';

// 1 and 2 are the classes of the allow and deny lists.
const CLEAR: i32 = 0;
const BANNED: i32 = 3;
const NOT_AN_ADDRESS: i32 = 4;

let lists: usize = 0;
let bans: Counter = changetype<Counter>(0);

export function initScreen(ranges: usize, banTable: Counter): void {
  lists = ranges;
  bans = banTable;
}

/** @inline */
export function screen(length: i32, time: f64): i32 {
  const address = parseIpv4(TEXT, length);
  if (address >= 0) acceptIpv4(address);
  else if (!parseAddress(length)) return NOT_AN_ADDRESS;
  if (lists) {
    const listed = classOfClient(lists);
    if (listed) return listed;
  }
  return bans.size > 0 && runningBan(bans, time) ? BANNED : CLEAR;
}

/** A whole decision under one rule in one call. Returns what `count` did, or minus what `screen` did. */
export function screenAndCount(counter: Counter, length: i32, time: f64): i32 {
  const standing = screen(length, time);
  return standing === CLEAR ? count(counter, 1, time) : -standing;
}
