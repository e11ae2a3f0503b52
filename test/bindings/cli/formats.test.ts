import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { describe, expect, test } from 'vitest';
import { forwardingOf } from '../../../bindings/tools/cli/forwarding.js';
import { INPUT_FLAGS } from '../../../bindings/tools/cli/input.js';
import { createLimiter } from '../../../engine/index.js';
import { logLine, stamp } from '../../support/cli.js';
import { T0 } from '../../support/fuzz.js';
import { read } from '../../support/logs.js';

const fixture = (name) => readFileSync(`test/fixtures/logs/${name}`, 'utf8');
const ISO = new Date(T0).toISOString();
const docker = (log) => JSON.stringify({ log, stream: 'stdout', time: ISO });

describe.each(Object.entries<{ flags?: string[] }>(JSON.parse(fixture('expected.json'))))(
  '%s',
  (name, { flags = [], ...expected }) => {
    const forwarding = forwardingOf(parseArgs({ args: flags, options: INPUT_FLAGS }).values);

    test('gives its figures, with every path and no doubts', async () => {
      const { list, notes } = await read({ log: fixture(name) }, {}, forwarding);
      const limiter = createLimiter({ limit: 3, window: '1m' });
      const refused = list.filter(({ client, time }) => !limiter.decide(client, '/', time).allowed).length;
      expect({ requests: list.length, clients: new Set(list.map(({ client }) => client)).size, refused }).toEqual(
        expected,
      );
      expect(notes).toEqual([]);
      for (const { method, target } of list) expect(`${method} ${target}`).toMatch(/^(GET|POST) (https:\/)?\//);
    });
  },
);

const USUAL = { clientNumber: 0, time: T0, client: '192.0.2.1', method: 'GET', target: '/a', status: 200 };
const IPV6 = { client: '2001:db8::1' };
const common = (client) => logLine(client, 0, { path: '/a' }).trim();
const HAPROXY_TIME = `[${stamp(0).slice(0, 20)}.000]`;
const ENVOY_END = '"curl" "id" "shop.example" "10.0.0.9:80"';
const GOOGLE = { httpRequest: { remoteIp: '192.0.2.1:443', requestMethod: 'GET', requestUrl: '/a' }, timestamp: ISO };

test.each([
  ['a host name behind a prefix', `Jan 27 00:00:00 web nginx: ${common('pc.example')}`, { client: 'pc.example' }],
  ['a host name behind a virtual host', `shop.example ${common('pc.example')}`, { client: 'pc.example' }],
  ['a host name after grep', `access.log:${common('pc.example')}`, { client: 'pc.example' }],
  ['IPv6 after grep', `access.log:${common('2001:db8::1')}`, IPV6],
  ['IPv6 after grep -n', `7:${common('192.0.2.9')}\n8:${common('2001:db8::1')}`, IPV6],
  ['a client with a port', common('[2001:db8::1]:443'), IPV6],
  ['a long line from Docker', `${docker(`${common('192.0.2.1')} `.padEnd(16_384, 'x'))}\n${docker('xx\n')}`, {}],
  [
    'HAProxy with IPv6, logasap and a line cut short',
    `2001:db8::1:4711 ${HAPROXY_TIME} web~ app/s1 0/0/1/2/+3 200 +5 - - ---- 1/1/0/0/+1 0/0 {a|b} {} "GET /a`,
    IPV6,
  ],
  [
    'HAProxy without a request',
    `192.0.2.1:4711 ${HAPROXY_TIME} web web/<NOSRV> -1/-1/-1/-1/0 -1 0 - - CR-- 1/1/0/0/0 0/0 "<BADREQ>"`,
    { method: '', target: '', status: 0 },
  ],
  [
    'a load balancer without a target',
    `h2 ${ISO} app/shop/1 2001:db8::1:4711 - -1 -1 -1 503 - 34 366 "GET https://shop.example:443/a HTTP/2.0" "-" - -`,
    { ...IPV6, target: 'https://shop.example:443/a', status: 503 },
  ],
  ['a classic load balancer', `${ISO} shop 192.0.2.1:1 10.0.0.1:80 0.1 0.1 0.1 200 200 0 29 "GET /a HTTP/1.1" "-"`, {}],
  [
    'Envoy with a claimed address and no response',
    `[${ISO}] "GET /a HTTP/2" 0 DC 0 0 5 - "198.51.100.1,192.0.2.1" ${ENVOY_END}`,
    { status: 0 },
  ],
  [
    'Istio',
    `[${ISO}] "GET /a HTTP/1.1" 200 - via_upstream - "-" 0 5 4 4 "-" ${ENVOY_END} inbound|80|| 127.0.0.6:1 10.0.0.9:80 192.0.2.1:4711 - default`,
    {},
  ],
  [
    "Heroku's errors",
    `${ISO} heroku[router]: at=error code=H12 desc="Request timeout" method=GET path=/a host=x fwd="198.51.100.1, 192.0.2.1" dyno= connect= status=503 bytes=`,
    { status: 503 },
  ],
  ["Traefik's common format", `${common('192.0.2.1')} 7 "web@docker" "http://10.0.0.9:80" 3ms`, {}],
  [
    'Cloudflare in nanoseconds',
    `{"ClientIP":"192.0.2.1","ClientRequestMethod":"GET","ClientRequestPath":"/a","EdgeResponseStatus":200,"EdgeStartTimestamp":${T0}000000}`,
    {},
  ],
  ["gcloud's indented array, without a status", JSON.stringify([GOOGLE, GOOGLE], null, 2), { status: 0 }],
  ['an array on one line', JSON.stringify([GOOGLE, GOOGLE]), { status: 0 }],
  [
    'W3C whose columns change, with the date in a directive',
    '#Fields: date time c-ip\n2026-01-26 00:00:00 ::1\n#Date: 2026-01-27 00:00:00\n#Fields: time cs(User-Agent) c-ip cs-method cs-uri sc-status\n00:00:00 "a b" 192.0.2.1 GET /a 200',
    {},
  ],
  [
    "CloudFront's JSON",
    '{"date":"2026-01-27","time":"00:00:00","c-ip":"192.0.2.1","cs-method":"GET","cs-uri-stem":"/a","sc-status":"200"}',
    {},
  ],
  ['CloudFront after grep', '2026-01-27\t00:00:00\tFRA56-P1\t5\t192.0.2.1\tGET\td.example\t/a\t000\t-', { status: 0 }],
  ['IIS after grep', '2026-01-27 00:00:00 10.0.0.9 GET /a - 443 - 192.0.2.1 curl - 200 0 0 2', {}],
  ["morgan's short format with pm2's time", '2026-01-27T00:00:00: 192.0.2.1 - GET /a HTTP/1.1 200 5 - 1.2 ms', {}],
  [
    'JSON whose time is in its prefix',
    `${ISO} stdout F {"ip":"192.0.2.1","method":"GET","url":"/a","status":200,"time":12}`,
    {},
  ],
])('reads %s', async (_name, log, differences) => {
  const { list, skipped } = await read({ log });
  expect([list.at(-1), skipped]).toEqual([{ ...USUAL, ...differences }, 0]);
});

test.each([
  ['Envoy', `[${ISO}] "GET /a HTTP/1.1" 200 - 0 0 5 5 "-" ${ENVOY_END}`],
  ['Heroku router', `${ISO} heroku[router]: at=info method=GET path="/" host=x fwd="" status=200`],
  ['Cloudflare Logpush', '{"ClientIP":"192.0.2.1"}'],
])('says what a line of %s lacks', async (format, log) => {
  await expect(read({ log: `starting\n${log}` })).rejects.toThrow(`Line 2 is in ${format}, but`);
});

test("Caddy's console format counts a failed request once", async () => {
  const request = { remote_ip: '192.0.2.1', method: 'GET', uri: '/a' };
  const line = (logger, rest) =>
    `2026/01/27 00:00:00.000\t${logger}\t${JSON.stringify({ request, status: 502, ...rest })}\n`;
  const log =
    line('ERROR\thttp.log.error\tdial tcp', { err_id: 'x' }) +
    line('ERROR\thttp.log.access\thandled request', { resp_headers: {} });
  expect((await read({ log })).list).toEqual([{ ...USUAL, status: 502 }]);
});

test.each([
  ['$time_iso8601', '2026-01-27T01:00:00.250+0100', 250],
  ['$time_iso8601', '2026-01-27 00:00:00', 0],
  ['$time_local', '27/Jan/2026:00:00:00.250', 250],
  ['$msec', T0 + 250, 250],
])('--log-format takes %s as %s, and a request without a status', async (variable, time, ms) => {
  const logFormat = `$remote_addr ${variable} $request_method $request_uri $status`;
  const { list } = await read({ log: `192.0.2.1 ${time} GET /a -` }, { logFormat });
  expect(list).toEqual([{ ...USUAL, time: T0 + ms, status: 0 }]);
});

test('formats may take turns in one file', async () => {
  const envoy = `[${ISO}] "GET /a HTTP/1.1" 200 - 0 0 5 5 "192.0.2.1" ${ENVOY_END}`;
  const log = [common('192.0.2.1'), envoy, common('192.0.2.1')].map((line) => `10.0.0.5 web: ${line}\n`).join('');
  expect(await read({ log })).toMatchObject({
    list: [USUAL, USUAL, USUAL],
    notes: [expect.stringMatching(/^log mixes .* and Envoy/)],
  });
});

describe('the forwarding header', () => {
  const clients = async (log, flags = {}) =>
    (await read({ log }, {}, forwardingOf({ forwarded: true, ...flags }))).list.map(({ client }) => client);
  const proxied = (extra) => logLine('10.0.0.1', 0, { extra });

  test.each([
    ['Traefik', `{"ClientAddr":"10.0.0.1:1","ClientHost":"198.51.100.1, 192.0.2.1","StartUTC":"${ISO}"}`],
    ['IIS', '#Fields: date time c-ip X-Forwarded-For\n2026-01-27 00:00:00 10.0.0.1 198.51.100.1,+192.0.2.1:4711'],
    [
      'CloudFront',
      '#Fields: date time c-ip x-forwarded-for\n2026-01-27\t00:00:00\t10.0.0.1\t198.51.100.1,%20192.0.2.1',
    ],
    ['a named field', proxied(' rt=0.1 xff="192.0.2.1"')],
  ])('is found in %s', async (_name, log) => {
    expect(await clients(log)).toEqual(['192.0.2.1']);
  });

  test('is read as far as the proxies are trusted where it is all that a log has', async () => {
    const log = `[${ISO}] "GET /a HTTP/1.1" 200 - 0 0 5 5 "198.51.100.1, 192.0.2.1, 10.0.0.1" ${ENVOY_END}`;
    expect(await clients(log)).toEqual(['10.0.0.1']);
    expect(await clients(log, { 'trust-proxy': '2' })).toEqual(['192.0.2.1']);
    expect(await clients(log, { 'trust-proxy': 'private' })).toEqual(['192.0.2.1']);
  });

  test('is not a Host that holds an address, nor an upstream server', async () => {
    const log = ['192.0.2.1', '-', '192.0.2.2'].map((client) => proxied(` "10.0.0.9" "${client}"`)).join('');
    expect(await clients(log)).toEqual(['192.0.2.1', '10.0.0.1', '192.0.2.2']);
    await expect(clients(fixture('cri.log'))).rejects.toThrow(/no line has x-forwarded-for/);
  });
});
