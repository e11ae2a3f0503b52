const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/** Milliseconds in the largest unit that is exact, as options write it. */
export function durationText(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, length]) => ms % length === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}

/** Milliseconds in whole units, of which there are at least two. */
export function roughDuration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, length]) => ms >= 2 * length) ?? ['s', 1000];
  return `${Math.floor(ms / size)}${unit}`;
}
