// Plays recorded calls on a limiter. Recording and checking share this, so both see the same fields.
export const FIXTURES = 'test/fixtures/release-0.1.0';

/** The fields that the release's decisions had. Later ones may have more. */
export const FIELDS =
  'allowed exceeded reason rule status limit count remaining resetMs retryAfterMs canWait mark'.split(' ');

/** Returns a function that makes one call, `[method, ...arguments]`. `refund` and `release` name an earlier call by number. */
export function player(limiter) {
  const results = [];
  return ([method, ...args]) => {
    if (method === 'refund' || method === 'release') args[0] = results[args[0]];
    const result = limiter[method](...args);
    results.push(result);
    return typeof result === 'object' ? FIELDS.map((field) => result[field] ?? null) : (result ?? null);
  };
}
