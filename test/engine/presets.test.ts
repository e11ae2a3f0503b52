import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createLimiter, stringifyOptions } from '../../engine/index.js';
import { antiDosValve, jettyDosFilter, modQos, sunRequestLimits, tomcatRateLimit } from '../../engine/presets/index.js';
import { T0 } from '../support/fuzz.js';

const FOLDER = new URL('../fixtures/traces/', import.meta.url);
const trace = (file) => JSON.parse(readFileSync(new URL(file, FOLDER), 'utf8'));
const traces = (system) => readdirSync(FOLDER).filter((file) => file.startsWith(system) && !file.includes('table'));
const IP = '192.0.2.1';

describe.each([
  ['valve', antiDosValve, 5],
  ['tomcat', tomcatRateLimit, 4],
  ['jetty', jettyDosFilter, 3],
])('%s traces', (system, preset, files) => {
  test('are all here', () => expect(traces(system)).toHaveLength(files));

  test.each(traces(system))('%s matches on every row, also through the JSON form', (file) => {
    const { config, requests } = trace(file);
    for (const options of [preset(config), JSON.parse(stringifyOptions(preset(config)))]) {
      const limiter = createLimiter(options);
      const replayed = requests.map(([now, ip, path, , count]) => {
        const decision = limiter.decide(ip, path, now);
        return [
          now,
          ip,
          path,
          decision.allowed,
          ...(count === undefined ? [] : [count === null ? null : decision.count]),
        ];
      });
      expect(replayed).toEqual(requests);
    }
  });
});

test.each(['modqos-limit-plain.json', 'modqos-limit-weighted.json'])(
  '%s matches on every row that has a weight',
  (file) => {
    const { config, requests } = trace(file);
    const [{ number, seconds, variable }] = config.QS_ClientEventLimitCount;
    // mod_qos admits one request fewer than its guide says, in a window that covers one more whole second.
    const text = [
      `QS_ClientEventLimitCount ${number - 1} ${seconds + 1} ${variable}`,
      ...config.SetEnvIf.map(({ attribute, regex, set }) => `SetEnvIf ${attribute} ${regex} ${set}`),
    ].join('\n');
    const limiter = createLimiter(JSON.parse(stringifyOptions(modQos(text).limiter)));
    const weighs = (path) =>
      /^\w/.test(config.SetEnvIf.findLast(({ regex }) => new RegExp(regex).test(path))?.set ?? '');
    const rows = requests.map(([now, ip, path, allowed]) => ({
      path,
      allowed,
      ours: limiter.decide(ip, path, now - (now % 1000)).allowed,
    }));
    expect(rows.filter(({ path, allowed }) => weighs(path) && !allowed).length).toBeGreaterThan(10);
    expect(rows.filter(({ path, allowed, ours }) => weighs(path) && allowed !== ours)).toEqual([]);
  },
);

describe('tomcatRateLimit', () => {
  test("scales the limit and the bucket as Tomcat's fast mode does, and so does roundWindow", () => {
    for (const [bucketRequests, bucketDuration, limit, window] of trace('tomcat-fast-table.json').rows) {
      expect(tomcatRateLimit({ bucketRequests, bucketDuration })).toMatchObject({ limit, window });
      const limiter = createLimiter({
        limit: bucketRequests,
        window: bucketDuration * 1000,
        roundWindow: true,
        maxClients: 1,
      });
      expect(limiter.decide(IP, '/', 0)).toMatchObject({ limit, resetMs: window });
    }
  });

  test('has the defaults of the original, takes text values, and survives 60 days', () => {
    expect(tomcatRateLimit()).toMatchObject({
      limit: 328,
      window: 65_536,
      status: 429,
      enforce: true,
      http: { headers: false },
    });
    expect(tomcatRateLimit({ bucketDuration: '5184000', enforce: 'false' })).toMatchObject({
      window: 2 ** 33,
      enforce: false,
    });
  });
});

describe('antiDosValve', () => {
  const valve = {
    maxIPCacheSize: 10,
    numberOfSlots: 2,
    slotLength: 60,
    allowedRequestsPerSlot: 1,
    shareOfRetainedFormerRequests: 1,
    relevantPaths: '.*',
  };
  const second = (parameters) => {
    const limiter = createLimiter(antiDosValve({ ...valve, ...parameters }));
    limiter.decide(IP, '/A.b', T0);
    return limiter.decide(IP, '/A.b', T0);
  };

  test('blocks with 403, marks, or only simulates', () => {
    expect(second({})).toMatchObject({ allowed: false, status: 403, rule: 'DEFAULT' });
    expect(second({ monitorMode: ' marking ', monitorName: 'shop' })).toMatchObject({
      allowed: true,
      mark: 'AntiDoSValve [shop]',
    });
    expect(second({ monitorMode: 'MARKING', alwaysForbiddenIPs: '.*' })).toMatchObject({
      allowed: true,
      reason: 'deny-list',
      mark: 'AntiDoSValve [DEFAULT]',
    });
    const simulated = second({ monitorMode: 'MARKING', simulationMode: 'true' });
    expect(simulated).toMatchObject({ allowed: true, exceeded: true });
    expect(simulated.mark).toBeUndefined();
  });

  test('limits nothing without relevantPaths', () => {
    expect(second({ relevantPaths: undefined }).reason).toBe('no-rule');
    expect(second({ relevantPaths: '' }).reason).toBe('no-rule');
  });

  test("reads Java's flags and quoting", () => {
    expect(second({ relevantPaths: '(?i)/a\\Q.\\Eb' }).allowed).toBe(false);
    expect(second({ relevantPaths: '/\\QA..\\E' }).allowed).toBe(true);
  });

  test('forgets after a long silence, unlike the original', () => {
    const limiter = createLimiter(antiDosValve(valve));
    limiter.decide(IP, '/', T0, { cost: 50 });
    expect(limiter.decide(IP, '/', T0 + 120_000).allowed).toBe(true);
  });
});

describe('jettyDosFilter', () => {
  test('delays, throttles and times requests by default', () => {
    expect(jettyDosFilter()).toMatchObject({
      algorithm: 'log',
      limit: 25,
      wait: true,
      queue: { delay: 100, places: 5, timeout: 30_050 },
      http: { dosFilterHeader: true, maxRunTime: 30_000 },
    });
  });

  test('counts by session or by connection, and can be switched off', () => {
    const counts = (parameters, ...requests) => {
      const limiter = createLimiter(jettyDosFilter(parameters));
      return requests.map((request) => limiter.decide(IP, '/', T0, request).count);
    };
    expect(counts({}, { key: 'a' }, { key: 'b' }, {}, {})).toEqual([1, 1, 1, 2]);
    expect(counts({ trackSessions: false }, { key: 'a' }, { key: 'b' })).toEqual([1, 2]);
    expect(counts({ remotePort: true }, { port: 1 }, { port: 2 }, { port: 1 })).toEqual([1, 1, 2]);
    const oneSession = [1, 2, 3].map((port) => ({ key: 'a', port }));
    expect(counts({ remotePort: true }, ...oneSession, { port: 3 })).toEqual([1, 2, 3, 1]);
    expect(counts({ remotePort: true, trackSessions: false }, ...oneSession)).toEqual([1, 1, 1]);
    expect(counts({ enabled: 'false' }, {}, {})).toEqual([0, 0]);
  });
});

describe('sunRequestLimits', () => {
  /** Sends `[second, requests]` pairs and returns how many of each passed. */
  function timeline(parameters, bursts) {
    const limiter = createLimiter(sunRequestLimits({ 'max-rps': 1, interval: 10, monitor: '$ip', ...parameters }));
    const burst = ([second, size]) =>
      Array.from({ length: size }, () => limiter.decide(IP, '/', T0 + 3210 + second * 1000));
    return bursts.map((pair) => burst(pair).filter(({ allowed }) => allowed).length);
  }

  test.each([
    [
      'the first interval is unlimited and blocks the next',
      {},
      [
        [0, 50],
        [9.999, 1],
        [10, 1],
        [19.999, 1],
        [20, 1],
      ],
      [50, 1, 0, 0, 1],
    ],
    [
      'exactly the rate does not block',
      {},
      [
        [0, 10],
        [10, 10],
        [20, 11],
        [30, 1],
      ],
      [10, 10, 11, 0],
    ],
    [
      'refused requests keep a block going',
      {},
      [
        [0, 11],
        [10, 11],
        [20, 10],
        [30, 1],
      ],
      [11, 0, 0, 1],
    ],
    [
      'silence needs an empty interval',
      { continue: 'silence' },
      [
        [0, 11],
        [10, 1],
        [20, 1],
        [39, 1],
        [50, 1],
      ],
      [11, 0, 0, 0, 1],
    ],
    [
      'an idle interval is an empty one',
      { continue: 'silence' },
      [
        [0, 99],
        [20, 1],
      ],
      [99, 1],
    ],
    [
      'intervals stay back to back across idle time',
      {},
      [
        [0, 1],
        [107, 11],
        [110, 1],
      ],
      [1, 11, 0],
    ],
  ])('%s', (_name, parameters, bursts, passed) => expect(timeline(parameters, bursts)).toEqual(passed));

  test.each([
    [undefined, 'global'],
    ['perl', 'global'],
    ['perl:$ip', 'address'],
    ['$uri', 'path'],
    ['$ip:$uri', 'address+path'],
    ['$auth_user', 'key'],
  ])('monitor %s counts by %s', (monitor, by) =>
    expect(sunRequestLimits({ 'max-rps': 1, monitor }).rules[0].by).toBe(by),
  );

  test('takes several rules, and holds places from the first request', () => {
    const limiter = createLimiter(
      sunRequestLimits([{ 'max-connections': 1, paths: ['*.pl'], error: 429 }, { 'max-rps': 10 }, {}]),
    );
    const held = limiter.decide(IP, '/a.pl', T0);
    expect(limiter.decide('192.0.2.2', '/b.pl', T0)).toMatchObject({ allowed: false, status: 429 });
    expect(limiter.decide('192.0.2.2', '/b.html', T0)).toMatchObject({ allowed: true, limit: 300 });
    limiter.release(held);
    expect(limiter.decide('192.0.2.2', '/b.pl', T0).allowed).toBe(true);
  });
});

test.each([
  [() => antiDosValve({}), /numberOfSlots is missing/],
  [
    () => antiDosValve({ numberOfSlots: 1, nonRelevantPaths: '(' }),
    /nonRelevantPaths is "\("; correct the regular expression/,
  ],
  [() => antiDosValve({ numberOfSlots: 1, relevantPaths: '\\p{Alpha}+' }), /only Java has/],
  [
    () =>
      antiDosValve({
        numberOfSlots: 1,
        allowedRequestsPerSlot: 1,
        slotLength: 1,
        shareOfRetainedFormerRequests: Infinity,
      }),
    /Requests is Infinity/,
  ],
  [() => tomcatRateLimit({ bucketRequests: 0 }), /bucketRequests is 0/],
  [() => tomcatRateLimit({ bucketRequest: 5 }), /did you mean 'bucketRequests'/],
  [() => jettyDosFilter({ ipWhitelist: '10.0.0.1, 10.0.0.258' }), /ipWhitelist is "10.0.0.258"/],
  [() => sunRequestLimits({ 'max-rps': 1, monitor: '$browser' }), /monitor is "\$browser"/],
  [() => sunRequestLimits([{ continue: 'never' }]), /rules\[0\]\.continue is "never"/],
])('a bad parameter is named (%#)', (make, message) => expect(make).toThrow(message));
