import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Runs vitest's unit tests with a deadline, since a test that spins cannot time itself out. */
export async function vitestWithin(seconds, args, { cwd = '.', env = {} } = {}) {
  const child = spawn('node_modules/.bin/vitest', ['run', '--project', 'unit', '--bail', '1', ...args], {
    cwd,
    env: { ...process.env, NO_COLOR: '1', ...env },
    detached: true,
  });
  const result = { passed: false, hung: false, output: '' };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (data) => {
      result.output += data;
    });
  }
  const stop = () => process.kill(-child.pid, 'SIGKILL');
  const interrupted = () => stop() && process.exit(130);
  process.once('SIGINT', interrupted);
  const deadline = setTimeout(() => {
    result.hung = stop();
  }, seconds * 1000);
  const [status] = await once(child, 'close');
  clearTimeout(deadline);
  process.off('SIGINT', interrupted);
  return { ...result, passed: status === 0 };
}
