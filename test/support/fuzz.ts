import fc from 'fast-check';

/** Parameters for a property whose cases are so cheap that it can run `times` as many. */
export const more = (times) => ({ numRuns: fc.readConfigureGlobal().numRuns * times });

/** Text from `valid`, with up to three characters inserted, replaced or removed. */
export function damaged(valid, characters) {
  const edit = fc.tuple(fc.nat(), fc.integer({ min: 0, max: 1 }), fc.constantFrom('', ...characters));
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([text, edits]) =>
    edits.reduce((result, [position, removed, inserted]) => {
      const at = position % (result.length + 1);
      return result.slice(0, at) + inserted + result.slice(at + removed);
    }, text),
  );
}

/** The n-th of 2^24 IPv4 addresses. */
export const address = (n) => `10.${(n >>> 16) & 255}.${(n >>> 8) & 255}.${n & 255}`;

/** A whole number of hours, and a multiple of 2^16, so that most windows start here. */
export const T0 = 1_769_472_000_000;
