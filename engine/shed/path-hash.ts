const TAIL = 8;
const SPREAD = 4;

/**
 * Groups requests by path, whatever their query. It reads the length and twelve characters, so a long path costs no
 * more than a short one. The kernel keys the result. A client that picks a path to collide with another gains nothing
 * that asking for the other path would not give it.
 */
export function hashPath(target: string): number {
  const query = target.indexOf('?');
  const length = query < 0 ? target.length : query;
  const tailStart = Math.max(length - TAIL, 1);
  let hash = length;
  for (let at = tailStart; at < length; at++) hash = (Math.imul(hash, 131) + (target.charCodeAt(at) | 0x20)) | 0;
  const step = ((tailStart / SPREAD) | 0) + 1;
  for (let at = tailStart - 1; at > 0; at -= step) hash = (Math.imul(hash, 131) + (target.charCodeAt(at) | 0x20)) | 0;
  return hash;
}
