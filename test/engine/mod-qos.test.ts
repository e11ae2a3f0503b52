// What modQos makes of each directive. The checklist on a real server is in test/bindings/mod-qos.test.ts.
import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { modQos } from '../../engine/presets/index.js';
import { T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';

function start(text) {
  const limiter = createLimiter(modQos(text).limiter);
  const passed = (count, path, second = 0) =>
    Array.from({ length: count }, () => limiter.decide(IP, path, T0 + second * 1000)).filter(({ allowed }) => allowed)
      .length;
  return { limiter, passed };
}

const PAGES = String.raw`
  QS_ClientEventLimitCount 6 30 Costly
  SetEnvIfPlus Request_URI / Costly=1
  SetEnvIfPlus Request_URI /export.cgi Costly=3
  SetEnvIfPlus Request_URI .*\.(svg)|(js)|(woff)$ !Costly
`;

test.each([
  ['/page', 6],
  ['/export.cgi', 2],
  ['/EXPORT.cgi', 2],
  ['/app.js', 20],
  ['/api/json', 6],
])('of 20 requests for %s, %i pass', (path, count) => expect(start(PAGES).passed(20, path)).toBe(count));

test('static files stay free during a block, which ends with its window', () => {
  const { passed } = start(PAGES);
  expect([passed(9, '/page'), passed(1, '/a.svg'), passed(1, '/page', 29), passed(9, '/page', 30)]).toEqual([
    6, 1, 0, 6,
  ]);
});

test('the last directive that matches sets the weight', () => {
  const text =
    'QS_ClientEventLimitCount 4\nSetEnvIf Request_URI ^/a QS_Limit\nSetEnvIf Request_URI ^/a/b !QS_Limit\nSetEnvIf Request_URI /c$ QS_Limit=2';
  expect(['/a', '/a/b', '/a/b/c', '/x'].map((path) => start(text).passed(9, path))).toEqual([4, 9, 2, 9]);
});

test('nothing is counted while QS_AllConn unsets the variable', () => {
  const { limiter, passed } = start(`${PAGES}QS_SetEnvIf QS_AllConn=^[12]?[0-9]{1,2}$ !Costly`);
  limiter.setLoad(299);
  expect(passed(20, '/page')).toBe(20);
  limiter.setLoad(300);
  expect(passed(20, '/page')).toBe(6);
});

test.each([
  ['a second counter', 'QS_ClientEventLimitCount 2 900 Again\nQS_SetEnvIf Costly_Counter=6 Again=1'],
  ['the block count', 'QS_ClientEventBlockCount 2 900\nQS_SetEnvIf Costly_Counter=6 QS_Block'],
])('%s counts blocks, not refused requests', (_which, escalation) => {
  const { limiter, passed } = start(PAGES + escalation);
  expect([passed(50, '/page'), limiter.bans(T0)]).toEqual([6, []]);
  expect([passed(7, '/page', 30), passed(1, '/page', 929), passed(1, '/page', 930)]).toEqual([6, 0, 1]);
});

test('statuses and reports feed a counter with their weights', () => {
  const { limiter, passed } = start(
    'QS_ClientEventLimitCount 5 60 Failed\nQS_SetEnvIfStatus 401 Failed=2\nQS_SetEnvIfStatus 400 Failed',
  );
  const outcomes = [401, 404, 431, 'Failed', 400].map((event) => {
    limiter.report(IP, event, T0);
    return passed(1, '/');
  });
  expect(outcomes).toEqual([1, 1, 1, 1, 0]);
});

test('refusals have the status of QS_ErrorResponseCode, and strike if that is listed', () => {
  const { limiter, passed } = start(
    `${PAGES}QS_ErrorResponseCode 420\nQS_ClientEventBlockCount 3\nQS_SetEnvIfStatus 420 QS_Block`,
  );
  passed(9, '/page');
  expect(limiter.decide(IP, '/a.js', T0)).toMatchObject({ reason: 'ban', status: 420 });
});

test.each([
  ['/shop/cart', 2],
  ['/shopping', 2],
  ['/shop/help/a', 4],
  ['/shop/free', 9],
  ['/shop/help/a.pdf', 5],
  ['/', 9],
])('only the most specific limit on requests in flight applies to %s', (path, count) => {
  const text =
    'QS_LocRequestLimit /shop 2\nQS_LocRequestLimit /shop/help 4\nQS_LocRequestLimit /shop/free 0\nQS_LocRequestLimitMatch "^.*\\.pdf$" 5';
  expect(start(text).passed(9, path)).toBe(count);
});

test('reads a file as Apache does, and ignores what is not about limits', () => {
  const text = `\uFEFF# Limits\r\nListen 80\r\n<IfModule qos_module>\r\n  maxclients \\\r\n 50\r\n</IfModule>
    SetEnvIf User-Agent "Old Browser" nokeepalive
    <Directory "/srv">\nRequire all granted\n</Directory>
    <VirtualHost *:80>\nKeepAlive Off\nQS_LogOnly on\nQS_ClientEntries 900\n</VirtualHost>`;
  const { limiter, guard, server } = modQos(text);
  expect([guard, server]).toEqual([
    { maxConnections: 50, maxKeepAliveRequests: 1, enforce: false, maxClients: 900 },
    {},
  ]);
  expect(limiter).toMatchObject({ rules: [], enforce: false, maxClients: 900 });
});

test.each([String.raw`"\\.cgi$"`, String.raw`\\.cgi$`, String.raw`"\.cgi$"`])('%s matches an ending', (pattern) => {
  const { passed } = start(`QS_ClientEventLimitCount 2\nSetEnvIf Request_URI ${pattern} QS_Limit`);
  expect([passed(5, '/a.cgi'), passed(5, '/fcgi')]).toEqual([2, 5]);
});

test('a virtual host overrides the main server, also one that comes after it', () => {
  const text = `<VirtualHost *:443>\nTimeOut 7\nQS_LocRequestLimit /a 2\n</VirtualHost>
    <IfModule qos_module>\nTimeOut 200\nQS_LocRequestLimit /a 6\n</IfModule>`;
  expect([modQos(text).guard.idleTimeout, start(text).passed(9, '/a')]).toEqual([7000, 2]);
});

test.each([
  ['QS_LimitRequestBody 100\n<Location /up>\nLimitRequestBody 0\n</Location>', 100],
  ['LimitRequestBody 100\nSetEnvIf Request_URI ^/up QS_LimitRequestBody=900', 100],
  ['LimitRequestBody 100\n<Location /up>\nLimitRequestBody 900\n</Location>', 900],
])('raising one of the two body limits leaves the other in force (%#)', (text, maxBytes) =>
  expect(modQos(text).guard.bodyLimits).toMatchObject([{ maxBytes }]),
);

test("a dry run keeps Node's deadlines, since the guard then cuts nothing", () => {
  expect(modQos('TimeOut 9').server).toMatchObject({ requestTimeout: 0 });
  expect(modQos('TimeOut 9\nQS_LogOnly on').server).toEqual({});
});

test('known clients can be held to the limits, and unknown countries let in', () => {
  const { guard } =
    modQos(`QS_SrvMaxConnPerIP 3\nQS_SrvMaxConnPerIPIgnoreVIP on\nQS_SrvMinDataRate 90\nQS_SrvMinDataRateIgnoreVIP on
    QS_VipIPHeaderName X-Member=^gold$ drop\nQS_ClientGeoCountryDB geo.csv\nQS_ClientGeoCountryPriv NO 4 excludeUnknown`);
  expect(guard).toEqual({
    maxConnectionsPerIp: { max: 3, busy: 0, exemptKnown: false },
    minDataRate: { min: 90, max: 90, busy: 0, exemptKnown: false },
    known: { header: 'x-member', value: /^gold$/ },
    countries: { file: 'geo.csv', prefer: ['NO'], busy: 4, allowUnknown: true },
  });
});

test.each([
  ['QS_LocKBytesPerSecLimit /a 5', /QS_LocKBytesPerSecLimit has no equivalent/],
  ['RequestReadTimeout header=9', /RequestReadTimeout has no equivalent/],
  ['MaxClients many', /an argument of MaxClients is "many"/],
  ['QS_SrvMaxConnPerIP', /has 0 arguments; give it 1 to 2/],
  ['QS_SrvMaxConnClose 70%', /add MaxRequestWorkers/],
  ['QS_SrvMinDataRate 10 20', /add MaxRequestWorkers/],
  ['QS_ClientGeoCountryPriv NO 4', /add QS_ClientGeoCountryDB/],
  ['QS_VipIPHeaderName Set-Cookie', /would not be sent/],
  ['LimitRequestFields 5000', /from 0 to 900/],
  ['SetEnvIf User-Agent bot A=2', /has no equivalent for A/],
  ['BrowserMatch bot A', /has no equivalent for A/],
  ['RewriteRule ^/a - [L,E=A:1]', /has no equivalent for A/],
  ['SetEnvIf Request_URI ^/ok A_Clear', /call limiter.reset/],
  ['SetEnvIf Request_URI ^/vip QS_VipRequest=yes', /sets QS_VipRequest/],
  ['SetEnvIf Request_URI \\A/a A', /syntax that JavaScript lacks/],
  ['SetEnvIf Request_URI ( A', /correct it/],
  ['QS_SetEnvIf QS_AllConn=^[0-9]*5$ !A', /matches 5 connections but not 1/],
  ['QS_SetEnvIf A_Counter=4 B', /write A_Counter=5/],
  [`SetEnvIf Request_URI ^\${LOGIN} A`, /"\$\{LOGIN\}" is not expanded/],
  [`QS_LocRequestLimit \${APP} 5`, /"\$\{APP\}" is not expanded/],
  [`<Location /\${APP}>\nLimitRequestBody 5\n</Location>`, /"\$\{APP\}" is not expanded/],
  ['QS_SetEnvIf X Y B', /has 3 arguments/],
  ['QS_SetEnvIfStatus 404 QS_Block', /add a QS_ClientEventBlockCount/],
  ['QS_SetEnvIfStatus 404 A', /has no equivalent for A/],
  ['QS_LocRequestLimitMatch /a\\?b=1 5', /matches the query/],
])('%s is an error that names its line', (line, message) => {
  const read = () =>
    modQos(`QS_ClientEventLimitCount 5 60 A\nQS_ClientEventLimitCount 2 60 B\nSetEnvIf Request_URI / A\n${line}`);
  expect(read).toThrow(/^slotgate: line 4: /);
  expect(read).toThrow(message);
});

test.each([
  ['<Directory /srv>\nQS_LimitRequestBody 5\n</Directory>', /line 2: .* inside the <Directory> of line 1/],
  [
    '<VirtualHost a>\nTimeOut 1\n</VirtualHost>\n<VirtualHost b>\nTimeOut 1\n</VirtualHost>',
    /line 5: .* inside the <VirtualHost>/,
  ],
  [
    '<IfModule a>\nMaxClients 1\n</IfModule>\n<IfModule b>\nMaxClients 2\n</IfModule>',
    /line 5: .* also set in another section/,
  ],
  ['<Location /a>\nTimeOut 1', /line 1: this section is never closed/],
  ['httpd.conf', /has no directive of mod_qos/],
  [Buffer.from('TimeOut 1'), /pass a string/],
])('a fault in the structure is named (%#)', (text, message) => expect(() => modQos(text)).toThrow(message));
