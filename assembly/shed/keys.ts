// Clients and their networks as 64-bit keys, and the keyed hash that places them.
import { HASHED, IPV4_MAPPED } from '../key';
import { Shedder } from './state';

/**
 * IPv4 keeps its mapped form, which no IPv6 prefix in use can equal. No key is zero.
 * @inline
 */
export function clientKey(shedder: Shedder, high: u64, low: u64): u64 {
  if (high === 0) return (low & 0xffff_ffff) | IPV4_MAPPED;
  return high >= HASHED ? high : (high & shedder.ipv6Mask) | u64(high >> 48 === 0);
}

/**
 * Clears the bits of a client's key that lie within its network. A client that is no address is its own network.
 * @inline
 */
function prefix(client: u64, ipv4HostBits: u64, ipv6HostBits: u64): u64 {
  if (client >= HASHED) return client;
  return client & ~(client >> 48 === 0 ? ipv4HostBits : ipv6HostBits);
}

/**
 * The IPv4 /24 or the IPv6 /48.
 * @inline
 */
export function subnetKey(client: u64): u64 {
  return prefix(client, 0xff, 0xffff);
}

/**
 * The IPv4 /16 or the IPv6 /32. The last bit keeps it apart from its first subnet.
 * @inline
 */
export function networkKey(client: u64): u64 {
  return prefix(client, 0xffff, 0xffff_ffff) ^ 1;
}

/** @inline */
export function hash(shedder: Shedder, key: u64): u32 {
  const masked = key ^ shedder.secretMask;
  const product = (masked ^ (masked >> 32)) * shedder.secretFactor;
  return <u32>(((product ^ (product >> 32)) * 0xd6e8_feb8_6659_fd93) >> 32);
}
