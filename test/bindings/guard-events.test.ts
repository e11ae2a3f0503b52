import { expect, test, vi } from 'vitest';
import { createLimiter, formatEvent } from '../../engine/index.js';
import { CONNECTION_KEYS, ConnectionPolicy, Fields, portsOf, readConnectionSettings } from '../../engine/ports.js';
import { T0 } from '../support/fuzz.js';
import { guarded, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { until } from '../support/sockets.js';

useGuardClock();

test.each([
  [true, 'drop'],
  [false, 'would-drop'],
])('each drop names its client and its cause (enforce: %s)', async (enforce, type) => {
  const lines = [];
  const onEvent = (event) => event.type === 'drop' && lines.push(formatEvent(event).slice(25));
  const file = Buffer.from('127.0.0.1,127.0.0.20,CH\n127.0.0.21,127.0.0.21,AQ\n');
  const { open, ask, limiter, watch } = await guarded(
    TRANSPORTS.http,
    {
      enforce,
      maxConnections: 12,
      maxConnectionsPerIp: 1,
      minDataRate: 100,
      maxBodyBytes: 1,
      countries: { file, prefer: ['CH'] },
    },
    { limiterOptions: { deny: ['127.0.0.2'], onEvent } },
  );
  const visit = async (host) => (await open(`127.0.0.${host}`)).socket.destroy();
  const allClosed = () => until(() => watch.stats().open === 0);
  limiter.ban('127.0.0.3', '1h');
  for (const host of [2, 3, 21]) await visit(host);
  await ask('/', { from: '127.0.0.4', method: 'POST', body: 'ab' });
  await (await open('127.0.0.5')).send('NONSENSE\r\n\r\n');
  await allClosed();
  const slow = await open('127.0.0.6');
  await slow.send('GET / HT');
  await visit(6);
  await until(() => watch.stats().open === 1);
  vi.advanceTimersByTime(6000);
  slow.socket.destroy();
  await allClosed();
  for (let host = 7; host <= 19; host++) await open(`127.0.0.${host}`);

  const drops = { 2: 'denied', 3: 'banned', 4: 'oversized', 5: 'malformed', 19: 'full', 21: 'country' };
  const expected = [...Object.entries(drops), [6, 'perAddress'], [6, 'slow']];
  expect(lines.sort()).toEqual(
    expected.map(([host, cause]) => `slotgate ${type} client=127.0.0.${host} cause="${cause}" skipped=0`).sort(),
  );
});

test('a flood raises few events, hides no other cause, and is accounted for', () => {
  const events = [];
  const limiter = createLimiter({ deny: ['10.0.0.0/8'], onEvent: (event) => events.push(event) });
  const settings = readConnectionSettings(new Fields({ maxConnectionsPerIp: 0 }, '', CONNECTION_KEYS));
  const policy = new ConnectionPolicy(settings, portsOf(limiter).connections, () => {}, undefined);
  for (let repeat = 0; repeat < 1000; repeat++) policy.admit('10.255.0.1', false, T0);
  expect(events).toHaveLength(1);
  for (let client = 0; client < 20_000; client++) policy.admit(`10.0.${client >> 8}.${client & 255}`, false, T0 + 1);
  policy.admit('2001:db8::1', false, T0 + 2);
  expect(events).toHaveLength(51);
  expect(events.at(-1)).toMatchObject({ client: '2001:db8::/56', cause: 'perAddress' });

  policy.admit('10.255.0.1', false, T0 + 60_000);
  const denied = events.filter(({ cause }) => cause === 'denied');
  expect(denied.reduce((sum, { skipped }) => sum + 1 + skipped, 0)).toBe(policy.stats().refused.denied);
});
