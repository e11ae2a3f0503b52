// Every sample log in every encoding and wrapper. Their own figures are checked in bindings/cli/formats.test.ts.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { forwardingOf } from '../../bindings/tools/cli/forwarding.js';
import { INPUT_FLAGS } from '../../bindings/tools/cli/input.js';
import { T0 } from '../support/fuzz.js';
import { read } from '../support/logs.js';
import { SAVED_AS } from '../support/saved-as.js';

const fixture = (name) => readFileSync(`test/fixtures/logs/${name}`, 'utf8');
const eachLine = (change) => (log) => log.replace(/^.+$/gm, (line) => change(line));
const ISO = new Date(T0).toISOString();
const docker = (log) => JSON.stringify({ log, stream: 'stdout', time: ISO });

const WRAPPERS = {
  CRI: eachLine((line) => `${ISO} stdout F ${line}`),
  'CRI, in parts': eachLine((line) => `${ISO} stdout P ${line.slice(0, 20)}\n${ISO} stdout F ${line.slice(20)}`),
  Docker: eachLine((line) => docker(`${line}\n`)),
  'Compose, in color': eachLine((line) => `\x1b[36mweb-1  |\x1b[0m ${line}`),
  'syslog from a host without a name': eachLine((line) => `Jan 27 00:00:00 10.0.0.5 web[1]: ${line}`),
  'RFC 5424': eachLine((line) => `<190>1 ${ISO} 10.0.0.5 - - - [origin ip="10.0.0.5"] ${line}`),
  "journald's JSON": eachLine((line) => JSON.stringify({ MESSAGE: [...Buffer.from(line)] })),
  "a collector's JSON with an address and a status": eachLine((line) =>
    JSON.stringify({ ip: '10.0.0.5', status: 'info', timestamp: ISO, message: line }),
  ),
  'grep -Hn': eachLine((line) => `logs/access.log.2:17:${line}`),
  pm2: eachLine((line) => `0|web  | ${line}`),
};

test.each(Object.entries<{ flags?: string[] }>(JSON.parse(fixture('expected.json'))))(
  '%s reads the same however it was saved or wrapped',
  async (name, { flags = [] }) => {
    const forwarding = forwardingOf(parseArgs({ args: flags, options: INPUT_FLAGS }).values);
    const log = fixture(name).replaceAll('\r', '');
    const readAs = (content) => read({ log: content }, {}, forwarding);
    const clean = await readAs(log);
    for (const [how, save] of Object.entries({ ...SAVED_AS, gzip: gzipSync })) {
      const { list, sources } = await readAs(save(log));
      expect({ list, sources }, how).toEqual({ list: clean.list, sources: clean.sources });
    }
    for (const [how, wrap] of Object.entries(WRAPPERS)) expect((await readAs(wrap(log))).list, how).toEqual(clean.list);
  },
);
