// Tomcat's fast mode: a window of the next power of two, and a limit scaled to match.

function nextPowerOfTwo(window: number): number {
  let rounded = 1;
  while (rounded < window) rounded *= 2;
  return rounded;
}

/** Tomcat rounds the ratio itself to three decimals. */
export const limitScale = (window: number): number => Math.round((1000 * nextPowerOfTwo(window)) / window) / 1000;

export function roundedWindow(limit: number, window: number): { limit: number; window: number } {
  return { limit: Math.round(limitScale(window) * limit), window: nextPowerOfTwo(window) };
}
