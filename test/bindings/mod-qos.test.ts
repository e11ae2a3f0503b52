// The whole checklist of mod_qos's guide on a real server, scaled down so that the load-dependent defences act.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { middleware } from '../../bindings/node/index.js';
import { modQos } from '../../engine/presets/index.js';
import { guarded, HEAD, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { begin, until } from '../support/sockets.js';

useGuardClock();

const folder = mkdtempSync(join(tmpdir(), 'slotgate-'));
afterAll(() => rmSync(folder, { recursive: true }));
const countries = join(folder, 'countries.csv');
writeFileSync(
  countries,
  '"127.0.0.1","127.0.0.199","2130706433","2130706631","NO","Norway"\n"","","2130706632","2130706687","AQ","Antarctica"\n',
);

const CHECKLIST = String.raw`
MaxClients               24
TimeOut                  8
KeepAlive                on
KeepAliveTimeout         30
MaxKeepAliveRequests     3
QS_SrvMaxConnClose       50%
QS_SrvMaxConnPerIP       2 6
QS_SrvMinDataRate        50 950 6

QS_ClientEventBlockCount 4 200
QS_SetEnvIfStatus        400                QS_Block
QS_SetEnvIfStatus        405                QS_Block
QS_SetEnvIfStatus        408                QS_Block
QS_SetEnvIfStatus        413                QS_Block
QS_SetEnvIfStatus        414                QS_Block
QS_SetEnvIfStatus        500                QS_Block
QS_SetEnvIfStatus        QS_SrvMinDataRate  QS_Block
QS_SetEnvIfStatus        QS_SrvMaxConnPerIP QS_Block
QS_SetEnvIfStatus        BrokenConnection   QS_Block
QS_SetEnvIfStatus        NullConnection     QS_Block

QS_ClientEventLimitCount 4 60 Costly
SetEnvIfPlus             Request_URI / Costly=1
SetEnvIfPlus             Request_URI /export.cgi Costly=2
SetEnvIfPlus             Request_URI .*\.(svg)|(js)$ !Costly
QS_SetEnvIf              QS_AllConn=^[0-5]$ !Costly
QS_ClientEventLimitCount 2 900 Again
QS_SetEnvIf              Costly_Counter=4 Again=1
QS_LocRequestLimit       /wait 2

QS_ClientGeoCountryDB    "${countries}"
QS_ClientGeoCountryPriv  NO,SE 10
QS_VipIPHeaderName       X-Member
QS_VipIPUser
QS_ClientPrefer          50%
QS_ClientContentTypes    30 10 50 5 5

LimitRequestLine         200
LimitRequestFields       8
LimitRequestFieldSize    20000
QS_LimitRequestBody      1000
SetEnvIf                 Content-Type ^image/ QS_LimitRequestBody=2000
<Location /upload>
  QS_LimitRequestBody    3000
</Location>
`;

const pass = (seconds) => vi.advanceTimersByTime(seconds * 1000);
const UPLOAD = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1000\r\n\r\n';

function application(request, response) {
  if (request.url === '/wait') return;
  if (request.url === '/member') response.setHeader('X-Member', '1');
  if (request.url === '/user') request.user = 'ada';
  response.statusCode = Number(request.url.slice(1)) || 200;
  request.on('end', () => response.end('ok')).resume();
}

async function start() {
  const options = modQos(CHECKLIST);
  const handler = (request, response) => limit(request, response, () => application(request, response));
  const site = await guarded(TRANSPORTS.http, options.guard, {
    limiterOptions: options.limiter,
    serverOptions: options.server,
    handler,
  });
  const limit = middleware(site.limiter);
  let host = 100;
  return {
    ...site,
    /** Adds idle keep-alive connections from other clients until this many are open. */
    async load(connections) {
      while (site.watch.stats().open < connections) {
        const from = `127.0.0.${host++}`;
        site.watch.markKnown(from);
        const client = await site.open(from);
        // Above QS_SrvMaxConnClose an answer would close it, so there it stays unused.
        if (site.watch.stats().open > 12) continue;
        await client.send(HEAD);
        await until(() => client.text.endsWith('ok'));
      }
    },
    /** The status of each request in turn, each on a connection of its own. */
    async statuses(paths, request?) {
      const { open } = site.watch.stats();
      const statuses = [];
      for (const path of paths) {
        statuses.push((await site.ask(path, request)).status);
        await until(() => site.watch.stats().open <= open);
      }
      return statuses;
    },
    admits: async (from) => !(await site.open(`127.0.0.${from}`)).closed,
  };
}

test('an idle server limits no visitor', async () => {
  const { statuses, admits } = await start();
  expect(await statuses(Array(9).fill('/export.cgi'))).toEqual(Array(9).fill(200));
  expect([await admits(2), await admits(2), await admits(2), await admits(200)]).toEqual([true, true, true, true]);
});

test('TimeOut is an idle time-out: a steady upload takes as long as it needs', async () => {
  const { open, server } = await start();
  const [steady, stalled] = [await open('127.0.0.2'), await open('127.0.0.3')];
  for (const client of [steady, stalled]) await client.send(UPLOAD);
  for (let piece = 0; piece < 10; piece++) {
    pass(6);
    await steady.send('a'.repeat(100));
  }
  await until(() => steady.text && stalled.text);
  expect([steady.text.slice(9, 12), stalled.text.slice(9, 12), server.requestTimeout]).toEqual(['200', '408', 0]);
});

test('keep-alive lasts for three requests, and is off on a busy server', async () => {
  const { open, load, watch } = await start();
  const answers = async (count) => {
    const client = await open();
    await client.send(HEAD.repeat(count));
    await until(() => client.closed && watch.stats().open % 12 === 0);
    return client.text.match(/timeout=\d+|Connection: close/g);
  };
  expect(await answers(3)).toEqual(['timeout=30', 'timeout=30', 'Connection: close']);
  await load(12);
  expect(await answers(1)).toEqual(['Connection: close']);
});

test('a busy server caps each address except known ones, and blocks the one that keeps trying', async () => {
  const { load, admits, statuses, watch } = await start();
  await statuses(['/member'], { from: '127.0.0.3' });
  await statuses(['/user'], { from: '127.0.0.4' });
  await load(5);
  const admitted = [];
  for (const host of [2, 2, 2, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4]) admitted.push(+(await admits(host)));
  expect(admitted.join('')).toBe('1100000111111');
  expect(watch.stats().refused).toMatchObject({ perAddress: 4, banned: 1 });
});

test('the data rate applies from its threshold, and rises with the load', async () => {
  const { open, load, events } = await start();
  const client = await open();
  await client.send(UPLOAD);
  const trickle = async (bytes) => {
    for (let second = 0; second < 6 && !client.closed; second++) {
      await client.send('a'.repeat(bytes));
      pass(1);
    }
    return events.includes('connection:slow');
  };
  expect(await trickle(1)).toBe(false);
  await trickle(60);
  await load(6);
  expect(await trickle(60)).toBe(false);
  await load(8);
  expect(await trickle(30)).toBe(true);
});

test('errors, broken and empty connections add up to a block on new connections', async () => {
  const { statuses, open, watch, requests } = await start();
  expect(await statuses(['/404', '/405', '/500'])).toEqual([404, 405, 500]);
  (await open()).socket.end();
  await until(() => watch.stats().open === 0);
  expect(await statuses(['/'])).toEqual([200]);
  const impatient = await open();
  await impatient.send(HEAD.replace('/', '/wait'));
  await until(() => requests.length === 5);
  impatient.socket.destroy();
  await until(() => watch.stats().open === 0);
  expect([await statuses(['/']), await statuses(['/'], { from: '127.0.0.2' })]).toEqual([[0], [200]]);
});

test('a busy server limits weighted requests, and denies a client after its second block', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] });
  const { load, statuses } = await start();
  await load(5);
  const paths = ['/export.cgi', '/a.js', '/page', '/page', '/page', '/page', '/page', '/a.js'];
  expect(await statuses(paths)).toEqual([200, 200, 200, 200, 429, 429, 429, 200]);
  vi.setSystemTime(Date.now() + 61_000);
  expect(await statuses(paths)).toEqual([200, 200, 200, 200, 429, 0, 0, 0]);
});

test('one application cannot take all the requests in flight', async () => {
  const { port, requests, statuses } = await start();
  for (const from of ['127.0.0.2', '127.0.0.3']) begin(port, '/wait', { from });
  await until(() => requests.length === 2);
  expect(await statuses(['/wait', '/'])).toEqual([503, 200]);
});

test('as the server fills, other countries go first, then strangers, and at last everyone', async () => {
  const { load, admits, watch, statuses } = await start();
  await statuses(['/member'], { from: '127.0.0.3' });
  await load(9);
  expect([await admits(200), await admits(2)]).toEqual([false, true]);
  await load(20);
  expect([await admits(4), await admits(3)]).toEqual([false, true]);
  await load(24);
  expect(await admits(3)).toBe(false);
  expect(watch.stats().refused).toMatchObject({ country: 1, preference: 1, full: 1 });
});

test.each([
  [414, `/${'a'.repeat(200)}`, {}],
  [431, '/', { headers: Object.fromEntries([...'abcdefg'].map((name) => [name, '1'])) }],
  [200, '/', { headers: { a: 'a'.repeat(19_000) } }],
  [431, '/', { headers: { a: 'a'.repeat(20_000) } }],
  [413, '/', { method: 'POST', body: 'a'.repeat(1001) }],
  [200, '/', { method: 'POST', body: 'a'.repeat(2000), headers: { 'content-type': 'image/png' } }],
  [200, '/upload/a', { method: 'POST', body: 'a'.repeat(3000) }],
  [413, '/upload/a', { method: 'POST', body: 'a'.repeat(3001) }],
])('sizes: %i (%#)', async (status, path, request) => {
  const { ask } = await start();
  expect((await ask(path, request)).status).toBe(status);
});
