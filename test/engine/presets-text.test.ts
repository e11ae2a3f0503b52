// The presets, given the configuration text of Tomcat, Jetty, the Valve and Sun's server.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { createLimiter, formatEvent, stringifyOptions } from '../../engine/index.js';
import { antiDosValve, jettyDosFilter, modQos, sunRequestLimits, tomcatRateLimit } from '../../engine/presets/index.js';

/** The start of a window of every length used here. */
const START = 2 ** 20 * 1_800_000;
const [IP, OTHER] = ['192.0.2.1', '192.0.2.2'];

/** Goes through the JSON form. The result says how many of `count` requests pass. */
function start(options) {
  const limiter = createLimiter(JSON.parse(stringifyOptions(options)));
  const passed = (count, path = '/', { ip = IP, second = 0, ...request } = {}) =>
    Array.from({ length: count }, () => limiter.decide(ip, path, START + second * 1000, request)).filter(
      ({ allowed }) => allowed,
    ).length;
  return Object.assign(passed, { limiter });
}

const filter = (className, name, parameters = {}) => `
  <filter>
    <filter-name>${name}</filter-name>
    <filter-class>${className}</filter-class>
    ${Object.entries(parameters)
      .map(
        ([key, value]) =>
          `<init-param><param-name>${key}</param-name><param-value> ${value} </param-value></init-param>`,
      )
      .join('')}
  </filter>`;
const mapping = (name, ...patterns) =>
  `<filter-mapping><filter-name>${name}</filter-name>${patterns.map((pattern) => (pattern[0] === '<' ? pattern : `<url-pattern>${pattern}</url-pattern>`)).join('')}</filter-mapping>`;
const tomcat = (name, parameters?) => filter('org.apache.catalina.filters.RateLimitFilter', name, parameters);
const exact = (name, bucketRequests, bucketDuration, rest?) =>
  tomcat(name, {
    bucketRequests,
    bucketDuration,
    rateLimitClassName: 'org.apache.catalina.util.ExactRateLimiter',
    ...rest,
  });
const jetty = (name, parameters?) => filter('org.eclipse.jetty.servlets.DoSFilter', name, parameters);

describe('a web.xml for Tomcat', () => {
  test('is read whole, with other filters, comments and a byte order mark', () => {
    const text = `\uFEFF<?xml version="1.0"?>\r\n<!DOCTYPE web-app PUBLIC "a" "b"><web-app xmlns="x">
      ${filter('org.apache.catalina.filters.RemoteIpFilter', 'ip', { internalProxies: '.*' })}${mapping('ip', '/*')}
      <!-- ${tomcat('old', { bucketRequests: 1 })} -->
      ${tomcat('site', { bucketRequests: '<![CDATA[200]]>', statusMessage: 'Wait &amp; retry&#33;' })}${mapping('site', '*')}
    </web-app>`;
    expect(tomcatRateLimit(text)).toEqual(tomcatRateLimit({ bucketRequests: 200, statusMessage: 'Wait & retry!' }));
    expect(start(tomcatRateLimit(text))(300)).toBe(218);
  });

  test('combines a site filter and a login filter', () => {
    const passed = start(
      tomcatRateLimit(
        exact('Site', 40, 60) +
          mapping('Site', '/*') +
          exact('Sign in', 3, 20, { statusCode: 403 }) +
          mapping('Sign in', '/signin', '/auth/*'),
      ),
    );
    expect([passed(2, '/signin'), passed(8, '/auth/token'), passed(40, '/page')]).toEqual([2, 1, 30]);
    expect(passed.limiter.decide(IP, '/signin', START)).toMatchObject({ rule: 'Site', status: 429 });
    passed(3, '/signin', { ip: OTHER });
    expect(passed.limiter.decide(OTHER, '/signin', START)).toMatchObject({ rule: 'Sign in', status: 403 });
  });

  test('counts as a chain does, in the order of the mappings', () => {
    const link = fc.record({
      limit: fc.integer({ min: 1, max: 6 }),
      seconds: fc.constantFrom(2, 5, 30),
      prefix: fc.constantFrom('', '/a', '/b'),
      enforce: fc.boolean(),
    });
    const request = fc.tuple(fc.nat(1500), fc.constantFrom('/a/x', '/b/x', '/c'));
    fc.assert(
      fc.property(
        fc.array(link, { minLength: 2, maxLength: 3 }),
        fc.array(request, { minLength: 40, maxLength: 60 }),
        (links, requests) => {
          const filters = links.map(({ limit, seconds, enforce }, at) =>
            exact(`f${at}`, limit, seconds, { enforce, statusCode: 420 + at }),
          );
          const mappings = links.map(({ prefix }, at) => mapping(`f${at}`, `${prefix}/*`));
          const limiter = createLimiter({
            ...tomcatRateLimit([...filters.reverse(), ...mappings].join('')),
            maxClients: 4,
          });
          const counts = new Map();
          let now = START;
          for (const [step, path] of requests) {
            now += step;
            const refuser = links.findIndex(({ limit, seconds, prefix, enforce }, at) => {
              const bucket = `${at} ${Math.floor(now / seconds / 1000)}`;
              return (
                path.startsWith(prefix) &&
                counts.set(bucket, (counts.get(bucket) ?? 0) + 1).get(bucket) > limit &&
                enforce
              );
            });
            const { allowed, status } = limiter.decide(IP, path, now);
            expect(allowed ? -1 : status - 420).toBe(refuser);
          }
        },
      ),
    );
  });

  test('a filter that does not enforce leaves the count to the application', () => {
    const passed = start(tomcatRateLimit(exact('watch', 2, 60, { enforce: false })));
    expect([passed(5), passed.limiter.decide(IP, '/', START).count]).toEqual([5, 6]);
  });

  test.each([
    ['*.do', '/a/b.do', '/a.do/b'],
    ['/api/*', '/api', '/apiary'],
    ['/', '/', '/a'],
    ['/a/:b', '/a/:b', '/a/c'],
    ['<servlet-name>shop</servlet-name>', '/shop/cart', '/cart'],
  ])('the mapping %s covers %s and not %s', (pattern, inside, outside) => {
    const servlet =
      '<servlet-mapping><servlet-name>shop</servlet-name><url-pattern>/shop/*</url-pattern></servlet-mapping>';
    const passed = start(tomcatRateLimit(exact('f', 1, 60) + mapping('f', pattern) + servlet));
    expect([passed(3, inside), passed(3, outside)]).toEqual([1, 3]);
  });

  test('a filter that is mapped by servlet runs after one that is mapped by URL', () => {
    const mappings = mapping('servlet', '<servlet-name>*</servlet-name>') + mapping('url', '/*');
    const passed = start(tomcatRateLimit(exact('servlet', 1, 60) + exact('url', 1, 60) + mappings));
    expect([passed(1), passed.limiter.decide(IP, '/', START).rule]).toEqual([1, 'url']);
  });

  test('a filter that no request reaches does nothing', () => {
    const forwards = mapping('forwards', '/*', '<dispatcher>FORWARD</dispatcher>');
    const text =
      exact('unmapped', 1, 60) + exact('forwards', 2, 60) + forwards + exact('site', 3, 60) + mapping('site', '/*');
    expect(start(tomcatRateLimit(text))(9)).toBe(3);
  });
});

describe('a web.xml for Jetty', () => {
  test('a filter without a mapping lets its rate through, and delays the rest', () => {
    const options = jettyDosFilter(jetty('DoSFilter', { maxRequestsPerSec: 12 }));
    expect(options).toEqual(jettyDosFilter({ maxRequestsPerSec: 12 }));
    expect(start(options)(20)).toBe(12);
  });

  test('one session over many connections has one allowance', () => {
    const passed = start(jettyDosFilter(jetty('dos', { maxRequestsPerSec: 5, delayMs: -1, remotePort: true })));
    const overPorts = (key) =>
      Array.from({ length: 100 }, (_, port) => passed(1, '/', { key, port })).filter(Boolean).length;
    expect([overPorts('session'), overPorts(undefined)]).toEqual([5, 100]);
  });

  test('several filters make one limiter', () => {
    const text = [
      jetty('site', { maxRequestsPerSec: 9, ipWhitelist: OTHER, delayMs: 250 }),
      jetty('search', { maxRequestsPerSec: 2, ipWhitelist: OTHER, delayMs: -1, maxRequestMs: 90_000 }),
      jetty('off', { enabled: false }),
      mapping('search', '/search'),
      mapping('site', '/*'),
      mapping('off', '/*'),
    ].join('');
    expect(jettyDosFilter(text)).toMatchObject({
      queue: { delay: 250 },
      http: { maxRunTime: 90_000, dosFilterHeader: true },
    });
    const passed = start(jettyDosFilter(text));
    expect([passed(20, '/search'), passed(20), passed(20, '/search', { ip: OTHER })]).toEqual([2, 7, 20]);
  });
});

const valve = (attributes = {}) => {
  const all = {
    maxIPCacheSize: 80,
    numberOfSlots: 4,
    slotLength: 20,
    allowedRequestsPerSlot: 7,
    shareOfRetainedFormerRequests: 0,
    relevantPaths: '.*',
    ...attributes,
  };
  return `<Valve className="org.henbru.antidos.AntiDoSValve"${Object.entries(all)
    .map(([name, value]) => `\n  ${name}="${value}"`)
    .join('')} />`;
};

describe('a <Valve>', () => {
  test('refuses the eighth call of its test address, and logs the block in one line', () => {
    const lines = [];
    const options = antiDosValve(
      `<Host><Valve className="AccessLogValve" pattern="%h &quot;%r&quot; >" />${valve({ relevantPaths: '/probe' })}</Host>`,
    );
    const limiter = createLimiter({ ...options, onEvent: (event) => lines.push(formatEvent(event)) });
    const statuses = Array.from({ length: 9 }, () => limiter.decide(IP, '/probe', START)).map(
      ({ allowed, status }) => allowed || status,
    );
    expect([statuses, limiter.decide(IP, '/', START).allowed]).toEqual([[...Array(7).fill(true), 403, 403], true]);
    expect(lines).toEqual([expect.stringContaining(`slotgate block client=${IP} rule="DEFAULT"`)]);
  });

  test('has its lists, and watches only the relevant paths', () => {
    const lists = { alwaysForbiddenIPs: '10\\.0\\.0\\.9', alwaysAllowedIPs: '10\\..*' };
    const passed = start(antiDosValve(valve({ relevantPaths: '/console.*', ...lists })));
    const counts = [
      passed(9, '/console/a'),
      passed(9),
      passed(9, '/console', { ip: '10.0.0.1' }),
      passed(9, '/', { ip: '10.0.0.9' }),
    ];
    expect(counts).toEqual([7, 9, 9, 0]);
  });

  test.each([
    [0, 7],
    [0.5, 3],
    [1, 0],
  ])('a share of %s leaves a flooder %i requests in the next slot', (shareOfRetainedFormerRequests, left) => {
    const passed = start(antiDosValve(valve({ shareOfRetainedFormerRequests })));
    for (const second of [0, 20, 40]) passed(8, '/', { second });
    expect(passed(9, '/', { second: 60 })).toBe(left);
  });

  test('a share of the number of slots blocks after one bad slot', () => {
    const passed = start(antiDosValve(valve({ shareOfRetainedFormerRequests: 4 })));
    for (const second of [0, 20]) passed(1, '/', { second, ip: OTHER });
    passed(8, '/', { second: 40 });
    expect(passed(1, '/', { second: 60 })).toBe(0);
  });

  test('inside a <Context> sees only the requests of that application', () => {
    const passed = start(antiDosValve(`<Host><Context path="/shop">${valve()}</Context></Host>`));
    expect([passed(9, '/shopping'), passed(4, '/shop'), passed(9, '/shop/cart')]).toEqual([9, 4, 3]);
    expect(antiDosValve(`<Context path="">${valve()}</Context>`)).toEqual(antiDosValve(valve()));
  });

  test('is found in a server.xml that declares entities', () => {
    const declarations = `<!DOCTYPE s [\n<!-- it's split -->\n<!ENTITY a SYSTEM "a.xml">\n<!ENTITY b "<Alias/>">\n]>`;
    const text = `${declarations}<Host>&a;${valve({ asyncSupported: true })}</Host>`;
    expect(antiDosValve(text)).toEqual(antiDosValve(valve()));
  });

  test('that marks can stand behind one that blocks', () => {
    const marking = valve({ monitorName: 'hints', monitorMode: 'marking', allowedRequestsPerSlot: 2 });
    const { limiter } = start(antiDosValve(valve() + marking));
    const outcomes = Array.from({ length: 8 }, () => limiter.decide(IP, '/', START)).map(
      ({ allowed, mark }) => allowed && (mark ?? 'plain'),
    );
    expect(outcomes).toEqual(['plain', 'plain', ...Array(5).fill('AntiDoSValve [hints]'), false]);
  });
});

describe('an obj.conf', () => {
  const check = (parameters) => `PathCheck fn="check-request-limits" ${parameters}\n`;
  const within = (condition, parameters) => `<If ${condition}>\n${check(parameters)}</If>\n`;
  /** Sends the floods in the first interval, and says which probes pass in the second. */
  function probe(text, floods, probes) {
    const passed = start(sunRequestLimits(text));
    for (const [count, path, ip, method] of floods) expect(passed(count, path, { ip, method })).toBe(count);
    return probes.map(([path, ip, method]) => passed(1, path, { ip, method, second: 30 }));
  }

  test('limits each address, under either spelling of the function', () => {
    const text = `<Object name="default">\n# Limits\nNameTrans fn="pfx2dir" from="/a"\nPathCheck fn="check-request-limit"\n  monitor="$ip" max-rps=2 bucket="all"\n</Object>`;
    expect(
      probe(
        text,
        [
          [61, '/'],
          [60, '/', OTHER],
        ],
        [['/'], ['/', OTHER]],
      ),
    ).toEqual([0, 1]);
  });

  test('limits each address on one kind of file', () =>
    expect(
      probe(
        within('path = "*.py"', 'monitor="$ip" max-rps="2"'),
        [[61, '/a.py']],
        [['/b.py'], ['/a.html'], ['/a.py', OTHER]],
      ),
    ).toEqual([0, 1, 1]));

  test('limits everyone together on one kind of file', () =>
    expect(
      probe(
        within('path = "*.py"', 'max-rps="2"'),
        [
          [31, '/a.py'],
          [30, '/b.py', OTHER],
        ],
        [['/c.py', '192.0.2.3'], ['/']],
      ),
    ).toEqual([0, 1]));

  test('keeps the totals of two kinds of file apart by a fixed string, and together without', () => {
    const text = (one, other) =>
      within('path = "*.py"', `max-rps="2" monitor="${one}$ip"`) +
      within('path = "*.php"', `max-rps="2" monitor="${other}$ip"`);
    const run = (...names) =>
      probe(
        text(...names),
        [
          [40, '/a.py'],
          [40, '/a.php'],
        ],
        [['/a.py'], ['/a.php']],
      );
    expect([run('py:', 'php:'), run('', '')]).toEqual([
      [1, 1],
      [0, 0],
    ]);
  });

  test('reads pairs of an <If> and a directive without their closing tags', () => {
    const text = within('path = "*.py"', 'max-rps="2"') + within('path = "*.php"', 'max-rps="3"');
    expect(sunRequestLimits(text.replaceAll('</If>', ''))).toEqual(sunRequestLimits(text));
  });

  test('an expression may have escaped backslashes, and ignores case', () => {
    const text = within(String.raw`$uri =~ "\\.py$"`, 'max-rps="1"');
    expect(probe(text, [[31, '/a.py']], [['/b.PY'], ['/happy']])).toEqual([0, 1]);
  });

  test.each([
    ['If', String.raw`$uri =~ '(?i)\.py$'`],
    ['Client', 'uri = "*.py"'],
  ])('<%s %s> selects by the ending', (tag, condition) => {
    const text = `<${tag} ${condition}>\n${check('max-rps="1"')}</${tag}>`;
    expect(probe(text, [[31, '/a.py']], [['/b.py'], ['/happy']])).toEqual([0, 1]);
  });

  test('limits the requests that one address has in flight', () => {
    const passed = start(sunRequestLimits(check('max-connections="3" monitor="$ip"')));
    expect([passed(5), passed(5, '/', { ip: OTHER })]).toEqual([3, 3]);
  });

  test('follows branches, alternatives and methods', () => {
    const text = `<If $uri =~ '^/free/' or $path = "*.(gif|png)">\n</If>\n<ElseIf $uri = "/form/*" and $method eq "POST">\n${check('max-rps="1"')}</ElseIf>`;
    const probes = [
      ['/form/b', IP, 'POST'],
      ['/form/b', IP, 'GET'],
      ['/form/b.png', IP, 'POST'],
    ];
    expect(probe(text, [[31, '/form/a', IP, 'POST']], probes)).toEqual([0, 1, 1]);
  });

  test('a request that one directive refuses does not reach the next', () => {
    const passed = start(
      sunRequestLimits(within('uri = "/closed"', 'max-connections="1"') + check('max-rps="1" monitor="$ip"')),
    );
    expect([passed(100, '/closed'), passed(1, '/', { second: 30 })]).toEqual([1, 1]);
  });
});

test('the attributes that every real configuration has are accepted as parameters', () => {
  const numbers = {
    maxIPCacheSize: 1,
    numberOfSlots: 1,
    slotLength: 1,
    allowedRequestsPerSlot: 1,
    shareOfRetainedFormerRequests: 0,
  };
  expect(antiDosValve({ className: 'org.henbru.antidos.AntiDoSValve', ...numbers })).toEqual(antiDosValve(numbers));
  expect(sunRequestLimits({ fn: 'check-request-limits', bucket: 'b', 'max-rps': 1 })).toEqual(
    sunRequestLimits({ 'max-rps': 1 }),
  );
});

const LIMIT = 'PathCheck fn="check-request-limits" max-rps="1"';
test.each([
  [tomcatRateLimit, 'web.xml', /has no <filter> of the class RateLimitFilter/],
  [tomcatRateLimit, `\n${tomcat('a', { bucketRequests: 'many' })}`, /line 3: bucketRequests is "many"/],
  [tomcatRateLimit, tomcat('a', { bucketRequest: 1 }), /line 2: .*did you mean 'bucketRequests'/],
  [tomcatRateLimit, tomcat('a') + mapping('b', '/x'), /line 6: no filter is named "b"/],
  [
    tomcatRateLimit,
    tomcat('a') + mapping('a', '<servlet-name>x</servlet-name>'),
    /line 6: the paths of the servlet "x"/,
  ],
  [tomcatRateLimit, '<web-app>\n<filter>\n</web-app>', /line 3: <\/web-app> closes the <filter> of line 2/],
  [
    jettyDosFilter,
    jetty('a', { delayMs: 1 }) + jetty('b', { delayMs: 2 }),
    /line 7: .*delay and throttle parameters here differ from those on line 2/,
  ],
  [antiDosValve, '<Valve className="org.henbru.antidos.AntiDoSValve"', /line 1: the XML is malformed at its end/],
  [antiDosValve, valve({ slotLength: '&big;' }), /line 1: "&big;" is not expanded/],
  [antiDosValve, valve({ relevantPaths: '&shop-paths;' }), /line 1: "&shop-paths;" is not expanded/],
  [antiDosValve, valve({ alwaysForbiddenIPs: `\${dos.denied}` }), /line 1: "\$\{dos.denied\}" is not expanded/],
  [tomcatRateLimit, tomcat('a') + mapping('a', `/\${admin}/*`), /line 6: "\$\{admin\}" is not expanded/],
  [
    antiDosValve,
    `<Context path="/a">${valve({ alwaysForbiddenIPs: '10\\..*' })}</Context>`,
    /line 1: alwaysForbiddenIPs .* no equivalent for one <Context>/,
  ],
  [tomcatRateLimit, tomcat('a') + tomcat('a') + mapping('a', '/*'), /line 7: an earlier filter is also named "a"/],
  [
    jettyDosFilter,
    jetty('a', { delayMs: 1, throttleMs: 2 }).replace('</init-param><init-param>', ''),
    /line 5: this <init-param> has two parameters/,
  ],
  [jettyDosFilter, jetty('a', { delayMs: 1 }).replaceAll('init-param', 'init-parm'), /line 5: <init-parm> does not/],
  [sunRequestLimits, `${LIMIT}\n${LIMIT.replace('PathCheck', 'Service')}`, /line 2: .* in a PathCheck directive/],
  [sunRequestLimits, `${LIMIT}\n${LIMIT.replace('-request-', '_request_')}`, /line 2: fn is "check_request_limits"/],
  [sunRequestLimits, `${LIMIT}\n${LIMIT.replaceAll('"', "'")}`, /line 2: fn is/],
  [sunRequestLimits, `<If $uri =~ '^/[[:alpha:]]+'>\n${LIMIT}\n</If>`, /line 1: the condition/],
  ...[antiDosValve, tomcatRateLimit, jettyDosFilter, sunRequestLimits].map((preset) => [
    preset,
    Buffer.from(LIMIT),
    /is bytes; pass a string/,
  ]),
  [antiDosValve, valve() + valve({ alwaysAllowedIPs: '10\\..*' }), /line 7: .*allowed addresses/],
  [antiDosValve, `<Host>${valve()}</Host><Host>${valve()}</Host>`, /line 7: this valve is in another element/],
  [sunRequestLimits, `<If $browser = "*bot*">\n${LIMIT}\n</If>`, /line 1: the condition .* has no equivalent/],
  [sunRequestLimits, `<If $path = "/srv/www/*">\n${LIMIT}\n</If>`, /line 1: the condition/],
  [sunRequestLimits, `<Client match="none" uri="/a">\n${LIMIT}\n</Client>`, /line 1: the condition/],
  [sunRequestLimits, `<Object name="cgi">\n${LIMIT}\n</Object>`, /line 1: the condition/],
  [sunRequestLimits, `<If path = "*.a">\n${LIMIT}\n${LIMIT}`, /line 1: this tag is never closed/],
  [sunRequestLimits, `\n\n${LIMIT} monitor="$browser"`, /line 3: monitor is "\$browser"/],
  [sunRequestLimits, `${LIMIT}\n`.repeat(501), /line 501: use at most 500/],
  [modQos, ' '.repeat(1_000_001), /over 1000000 characters/],
])('a fault in the text is named with its line (%#)', (preset, text, message) =>
  expect(() => preset(text)).toThrow(message),
);

test('a damaged text gives options that work, or an error of ours', () => {
  const samples = [
    [
      (text) => tomcatRateLimit(text),
      tomcat('a', { bucketRequests: 5 }) + mapping('a', '/a/*', '*.do') + tomcat('b') + mapping('b', '/b'),
    ],
    [(text) => antiDosValve(text), valve() + valve({ monitorMode: 'MARKING' })],
    [
      (text) => sunRequestLimits(text),
      `<If uri = "/a/*.(b|c)">\n${LIMIT} monitor="$ip"\n</If>\n<Else>\n${LIMIT}\n</Else>`,
    ],
    [
      (text) => modQos(text).limiter,
      'QS_ClientEventLimitCount 2 9 A\nSetEnvIf Request_URI ^/a A=2\nQS_ClientEventBlockCount 3\nQS_SetEnvIf A_Counter=2 QS_Block\nQS_LocRequestLimit /b 2',
    ],
  ];
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(6),
    fc.constantFrom('', '<', '>', '"', '\n', '\\', '&#x', '*', '(', '!', '=', ' ', '€', '__proto__'),
  );
  fc.assert(
    fc.property(
      fc.constantFrom(...samples),
      fc.array(edit, { minLength: 1, maxLength: 3 }),
      ([preset, sample], edits) => {
        const text = edits.reduce(
          (whole, [at, cut, put]) => whole.slice(0, at % whole.length) + put + whole.slice((at % whole.length) + cut),
          sample,
        );
        let options: object;
        try {
          options = preset(text);
        } catch (error) {
          expect(error.message).toMatch(/^slotgate: (line \d+:|the configuration has no)/);
          return;
        }
        createLimiter({ ...options, maxClients: 4, maxBans: 4 });
      },
    ),
  );
});
