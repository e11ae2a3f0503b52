/** Tomcat's fast mode: the next power of two, and a limit scaled by a ratio that is itself rounded to three places. */
export function roundedWindow(limit: number, window: number): { limit: number; window: number } {
  let rounded = 1;
  while (rounded < window) rounded *= 2;
  const ratio = Math.round((1000 * rounded) / window) / 1000;
  return { limit: Math.round(ratio * limit), window: rounded };
}
