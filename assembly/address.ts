// Every spelling of an address, reduced to a client.
import { parseIpv4 } from './ipv4';
import { parseIpv6 } from './ipv6';
import { Client, IPV4, IPV4_MAPPED, IPV6 } from './key';
import { TEXT } from './registers';

const COLON: u8 = 0x3a;
const DOT: u8 = 0x2e;
const PERCENT: u8 = 0x25;
const OPEN_BRACKET: u8 = 0x5b;
const CLOSE_BRACKET: u8 = 0x5d;

/** @inline */
export function acceptIpv4(client: Client, address: i64): void {
  client.high = 0;
  client.low = IPV4_MAPPED | address;
  client.family = IPV4;
  client.port = -1;
  client.carrierHigh = 0;
}

/** Reads an address that has no brackets, port or zone. @inline */
function parseBare(client: Client, start: usize, length: i32): bool {
  const address = length <= 15 ? parseIpv4(start, length) : -1;
  if (address >= 0) {
    acceptIpv4(client, address);
    return true;
  }
  if (!parseIpv6(client, start, length)) return false;
  client.family = client.high === 0 && client.low >> 32 === 0xffff ? IPV4 : IPV6;
  client.port = -1;
  client.carrierHigh = 0;
  return true;
}

/** The first `character` in the text from `from` on, or `end`. */
function find(character: u8, from: i32, end: i32): i32 {
  let at = from;
  while (at < end && load<u8>(TEXT + at) !== character) at++;
  return at;
}

function parsePort(from: i32, end: i32): i32 {
  if (from >= end || end - from > 5) return -1;
  let port = 0;
  for (let at = from; at < end; at++) {
    const digit = <u32>load<u8>(TEXT + at) - 0x30;
    if (digit > 9) return -1;
    port = port * 10 + digit;
  }
  return port <= 0xffff ? port : -1;
}

function isZone(from: i32, end: i32): bool {
  for (let at = from; at < end; at++) {
    const code = <u32>load<u8>(TEXT + at);
    const isLetter = (code | 0x20) - 0x61 < 26;
    const isDigitOrColon = code - 0x30 < 11;
    if (!isLetter && !isDigitOrColon && code !== 0x2d && code !== DOT && code !== 0x5f) return false;
  }
  return from < end;
}

function parseDecorated(client: Client, length: i32): bool {
  let start = 0;
  let end = length;
  let portColon = length;
  if (load<u8>(TEXT) === OPEN_BRACKET) {
    start = 1;
    end = find(CLOSE_BRACKET, 1, length);
    portColon = end + 1;
    if (end === length || (portColon < length && load<u8>(TEXT + portColon) !== COLON)) return false;
  } else if (find(PERCENT, 0, length) === length) {
    // Without brackets, only a colon after a dotted quad can start a port.
    portColon = find(COLON, find(DOT, 0, length), length);
    end = portColon;
  }
  const port = parsePort(portColon + 1, length);
  if (portColon < length && port < 0) return false;
  const zone = find(PERCENT, start, end);
  if (zone < end && (!isZone(zone + 1, end) || find(COLON, start, zone) === zone)) return false;
  if (!parseBare(client, TEXT + start, zone - start)) return false;
  client.port = port;
  return true;
}

/** Reads the address at TEXT as it is written, with any brackets, zone and port. @inline */
export function parseAddress(client: Client, length: i32): bool {
  return parseBare(client, TEXT, length) || parseDecorated(client, length);
}

/** The IPv4 client inside an IPv6 address, or -1. @inline */
function carriedBy(high: u64, low: u64): i64 {
  // 6to4 (RFC 3056), then Teredo (RFC 4380).
  if (high >> 48 === 0x2002) return <u32>(high >> 16);
  if (high >> 32 === 0x2001_0000) return ~(<u32>low);
  // NAT64, under the well-known prefix (RFC 6052) or a /96 of the one for local use (RFC 8215).
  const isNat64 = high === 0x64_ff9b_0000_0000 || high >> 16 === 0x64_ff9b_0001;
  return isNat64 && low >> 32 === 0 ? <i64>low : -1;
}

/** `parseAddress`, but an IPv6 address that carries an IPv4 client gives that client. */
export function parseClient(client: Client, length: i32): bool {
  if (!parseAddress(client, length)) return false;
  const carried = carriedBy(client.high, client.low);
  if (carried < 0) return true;
  client.carrierHigh = client.high;
  client.carrierLow = client.low;
  client.high = 0;
  client.low = IPV4_MAPPED | carried;
  client.family = IPV4;
  return true;
}
