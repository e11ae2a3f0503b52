import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BatchReader } from '../../../bindings/tools/cli/logs/batches.js';
import { linesOf } from '../../../bindings/tools/cli/logs/lines.js';
import { pack, Reorderer } from '../../../bindings/tools/cli/logs/reorder.js';
import { folderWith, logLine, stamp } from '../../support/cli.js';
import { damaged, more, T0 } from '../../support/fuzz.js';
import { read } from '../../support/logs.js';
import { SAVED_AS } from '../../support/saved-as.js';

/** After a plain line, so that the short way is open. */
function readRequest(line) {
  const reader = new BatchReader({}, undefined);
  reader.read(logLine('192.0.2.9', 0));
  const { requests } = reader.read(line);
  const reorderer = new Reorderer(0, 0);
  const found = [];
  if (requests.count > 0) reorderer.add(requests);
  reorderer.release(Infinity, (request) => found.push(request));
  return found[0];
}

const TIME = `[${stamp(0)}]`;
const USUAL = { clientNumber: 0, time: T0, client: '192.0.2.1', method: 'GET', target: '/a?b', status: 200 };
const caddy = (rest = {}) =>
  JSON.stringify({
    ts: T0 / 1000,
    status: 200,
    request: { remote_ip: '10.0.0.1', client_ip: '192.0.2.1', method: 'GET', uri: '/a?b' },
    ...rest,
  });

const LINES = [
  ['common', `192.0.2.1 - - ${TIME} "GET /a?b HTTP/1.0" 200 5`, {}],
  ['cut short in the user agent', `192.0.2.1 - - ${TIME} "GET /a?b HTTP/1.1" 200 5 "-" "Mozi`, {}],
  ['a virtual host', `shop.example:443 192.0.2.1 - - ${TIME} "GET /a?b HTTP/2.0" 200 5`, {}],
  [
    'a user whose name poses as a request',
    `192.0.2.1 - x [01/Jan/2001:00:00:00 +0000] \\"GET /x\\" 500 ${TIME} "GET /a?b HTTP/1.1" 200 5`,
    {},
  ],
  ['a list of addresses', `198.51.100.1, 192.0.2.1 - - ${TIME} "GET /a?b HTTP/1.1" 200 5`, {}],
  ['a host name', `pc.example - - ${TIME} "GET /a?b HTTP/1.1" 200 5`, { client: 'pc.example' }],
  ['a zone of half hours', '::1 - - [27/Jan/2026:03:30:00 +0330] "GET /a?b HTTP/1.1" 200 5', { client: '::1' }],
  ['escapes', `192.0.2.1 - - ${TIME} "GET /caf\\xc3\\xa9\\"\\x1b x HTTP/1.1" 200 5`, { target: '/café"\x1b x' }],
  ['no request', `192.0.2.1 - - ${TIME} "\\x16\\x03\\x01" 400 0`, { method: '', target: '', status: 400 }],
  ['Caddy', caddy({ ts: T0 / 1000 + 0.25 }), { time: T0 + 250 }],
  ['Caddy under Compose', `web-1  | ${caddy({ ts: T0 * 1e6 })}`, {}],
  [
    'nginx JSON',
    JSON.stringify({
      remote_addr: '192.0.2.1',
      time_iso8601: '2026-01-27T01:00:00+01:00',
      request: 'GET /a?b HTTP/1.1',
      status: '200',
    }),
    {},
  ],
  [
    'nginx JSON in parts',
    JSON.stringify({
      remote_addr: '192.0.2.1',
      time_local: stamp(0),
      request_method: 'GET',
      request_uri: '/a?b',
      status: 200,
    }),
    {},
  ],
];

test.each(LINES)('reads %s', (_name, line, differences) => {
  expect(readRequest(line)).toEqual({ ...USUAL, ...differences });
});

test.each([
  '192.0.2.1 - - [31/Feb/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5',
  '192.0.2.1 - - [01/Foo/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5',
  '192.0.2.1 - - [01/Jan/2026:24:00:00 +0000] "GET / HTTP/1.1" 200 5',
  `192.0.2.1 - - ${TIME} "GET / HT`,
  '{"level":"info","ts":1,"msg":"serving"}',
  caddy({ logger: 'http.log.error' }),
  caddy({ ts: 1e300 }),
])('takes %s for no request', (line) => {
  expect(readRequest(line)).toBeUndefined();
});

test('reads any time in any zone as Date does', () => {
  fc.assert(
    fc.property(fc.integer({ min: -1e9, max: 1e9 }), fc.integer({ min: -48, max: 56 }), (second, quarters) => {
      const zone = `${quarters < 0 ? '-' : '+'}${String(Math.trunc(Math.abs(quarters) / 4) * 100 + (Math.abs(quarters) % 4) * 15).padStart(4, '0')}`;
      expect(readRequest(logLine('a', second + quarters * 900).replace('+0000', zone)).time).toBe(T0 + second * 1000);
    }),
    more(10),
  );
});

test('a damaged line gives a sound request or none, the same by the short way as by the long', () => {
  fc.assert(
    fc.property(
      damaged(fc.constantFrom(logLine('192.0.2.1', 0), ...LINES.map(([, line]) => line)), [
        ...'09aA:/[]{}"\\ -,\0\xff',
      ]),
      (line) => {
        const request = readRequest(line);
        if (request)
          expect([new Date(request.time).getTime(), request.status < 1000, request.client !== '']).toEqual([
            request.time,
            true,
            true,
          ]);
        // A space in front is ignored, but rules the short way out.
        expect(readRequest(` ${line}`)).toEqual(request);
      },
    ),
    more(20),
  );
});

test.each(Object.entries(SAVED_AS))('a log saved as %s reads the same, gzipped too', async (_how, save) => {
  // Enough for more than one chunk.
  const log = Array.from({ length: 800 }, (_, at) => logLine(`pc${at % 7}.example`, at, { path: '/café' })).join('');
  const clean = await read({ 'a.log': log });
  expect([clean.requests, clean.list[799].target]).toEqual([800, '/café']);
  expect(await read({ 'a.log': save(log) })).toEqual(clean);
  expect(await read({ 'a.log': gzipSync(save(log)) })).toEqual(clean);
});

test('lines up to five minutes out of order, and files in any order, come out by time', async () => {
  const lines = Array.from({ length: 9000 }, (_, at) => logLine('a', (at >> 1) - ((at * 7919) % 301)));
  const { list, late } = await read({
    newer: lines.slice(6000).join(''),
    empty: '',
    older: lines.slice(0, 6000).join(''),
    beside: logLine('b', 100),
  });
  expect([list.length, late]).toEqual([9001, 0]);
  expect(list.map(({ time }) => time)).toEqual(list.map(({ time }) => time).sort((a, b) => a - b));
});

test('reordering keeps equal times in order, and holds no more than its bound', () => {
  fc.assert(
    fc.property(fc.array(fc.array(fc.oneof(fc.nat(20), fc.constantFrom(1e13, 4e15)), { minLength: 1 })), (batches) => {
      let serial = 0;
      const requests = batches.map((times) => times.map((time) => ({ ...USUAL, time, client: `${serial++}` })));
      const expected = requests.flat().sort((a, b) => a.time - b.time);
      const [roomy, tight, ordered] = [new Reorderer(0, Infinity), new Reorderer(0, 1000), []];
      let released = 0;
      for (const batch of requests) {
        roomy.add(pack(batch));
        tight.add(pack(batch));
        tight.release(0, () => released++);
      }
      roomy.release(Infinity, (request) => ordered.push(request));
      expect(ordered).toEqual(expected);
      expect(serial - released).toBeLessThan(25);
    }),
  );
});

test('an over-long line is skipped without being held, and named', async () => {
  const files = {
    log: `${logLine('a', 0)}\n${logLine('a', 1, { path: '/x'.repeat(2_000_000) })}junk\n${logLine('a', 2)}`,
  };
  expect(await read(files)).toMatchObject({
    requests: 2,
    skipped: 2,
    firstSkipped: [{ line: 3, cause: 'longer than 65536 bytes' }, { line: 4 }],
  });
  for await (const lines of linesOf(join(folderWith(files), 'log'), () => {})) {
    expect(lines.length).toBeLessThan(200_000);
  }
});
