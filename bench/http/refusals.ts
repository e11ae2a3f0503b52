// The server's CPU time per refusal under wrk. The contestants take turns, so that each round shares its noise.
// Needs Linux, wrk and nginx.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { ask, startChild } from '../support/child.js';
import { figure, machine, median, printTable } from '../support/figures.js';
import { freePort } from '../support/redis.js';

const CONNECTIONS = 64;

interface Contestant {
  readonly name: string;
  readonly port: number;
  /** User and system time so far, in microseconds. */
  cpu(): Promise<number>;
}

async function startNode(name: string, kind: string): Promise<Contestant> {
  const child = startChild('bench/http/refusing-server.ts', kind);
  return { name, port: await ask<number>(child, 'port'), cpu: () => ask<number>(child, 'cpu') };
}

async function startNginx(): Promise<Contestant> {
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'slotgate-')), await freePort()];
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
  // `return` would answer before limit_req has run.
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {}
     http { ${paths.join(' ')} access_log off; keepalive_requests 1000000000;
       limit_req_zone $binary_remote_addr zone=clients:1m rate=1r/m; limit_req_status 429;
       server { listen 127.0.0.1:${port}; location / { limit_req zone=clients; empty_gif; } } }`,
  );
  const child = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { stdio: 'inherit' });
  process.once('exit', () => {
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true });
  });
  const cpu = async (): Promise<number> =>
    Number.parseInt(readFileSync(`/proc/${child.pid}/schedstat`, 'utf8'), 10) / 1000;
  await sleep(500);
  return { name: "nginx's limit_req", port, cpu };
}

async function microsPerRefusal({ name, port, cpu }: Contestant, seconds: number): Promise<number> {
  const before = await cpu();
  const { stdout } = await promisify(execFile)('wrk', [
    '-t1',
    `-c${CONNECTIONS}`,
    `-d${seconds}s`,
    `http://127.0.0.1:${port}/`,
  ]);
  const spent = (await cpu()) - before;
  const [answered, refused] = [/(\d+) requests in/, /Non-2xx or 3xx responses: (\d+)/].map((pattern) =>
    Number(pattern.exec(stdout)?.[1]),
  );
  if (!((refused as number) >= (answered as number) - 1) || (await fetch(`http://127.0.0.1:${port}/`)).status !== 429)
    throw new Error(`${name} did not refuse every request:\n${stdout}`);
  return spent / (answered as number);
}

export async function compareRefusals(rounds: number): Promise<void> {
  for (const program of ['wrk', 'nginx'])
    if (spawnSync(program, ['-v']).error) throw new Error(`This benchmark needs ${program} on the PATH.`);
  const contestants = [
    await startNode('express-rate-limit', 'peer'),
    await startNode('Slotgate, protect', 'protect'),
    await startNode('Slotgate, middleware', 'middleware'),
    await startNode('node:http, an empty 429 with no limiter', 'bare'),
    await startNginx(),
  ];
  for (const contestant of contestants) await microsPerRefusal(contestant, contestant.name.includes('nginx') ? 1 : 2);
  const micros = contestants.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, contestant] of contestants.entries()) micros[at]?.push(await microsPerRefusal(contestant, 1));
  }

  const shares = micros.map((own) => own.map((spent, round) => spent / (micros[0]?.[round] as number)));
  console.log(`Node ${process.versions.node} on ${machine()}`);
  printTable(`Server CPU per refusal, over ${CONNECTIONS} connections, medians of ${rounds} paired rounds`, [
    ['', 'Microseconds', 'Share of express-rate-limit', 'Range of the share'],
    ...contestants.map(({ name }, at) => {
      const own = shares[at] ?? [];
      const range = `${figure(Math.min(...own), 3)} to ${figure(Math.max(...own), 3)}`;
      return [name, figure(median(micros[at] ?? []), 1), figure(median(own), 3), range];
    }),
  ]);
}
