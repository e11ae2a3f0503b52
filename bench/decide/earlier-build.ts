// Builds an earlier commit in a temporary folder, and keeps it for the next run.
import { execFileSync, execSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join, resolve } from 'node:path';

function hashOf(commit: string): string {
  const args = ['rev-parse', '--verify', '--quiet', '--end-of-options', `${commit}^{commit}`];
  try {
    return execFileSync('git', args, { encoding: 'utf8' }).trim();
  } catch {
    throw new Error(`--against takes a commit, and git does not know '${commit}'.`);
  }
}

function cacheFolder(): string {
  const { uid, username } = userInfo();
  const folder = join(tmpdir(), `slotgate-bench-${username}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  // The code in it gets run.
  if (uid >= 0 && statSync(folder).uid !== uid) throw new Error(`${folder} belongs to another user. Set TMPDIR.`);
  return folder;
}

/** Returns the folder. The build uses the tools that are installed now, so that only the source differs. */
export function buildOf(commit: string): string {
  const hash = hashOf(commit);
  const folder = join(cacheFolder(), hash);
  if (existsSync(folder)) return folder;
  console.log(`Building ${commit} in ${folder}`);
  const draft = mkdtempSync(`${folder}-`);
  try {
    execFileSync('git', ['archive', '--output', join(draft, 'source.tar'), hash]);
    execFileSync('tar', ['-xf', 'source.tar'], { cwd: draft });
    symlinkSync(resolve('node_modules'), join(draft, 'node_modules'), 'junction');
    execSync('npm run -s build', { cwd: draft, stdio: 'inherit' });
    rmSync(join(draft, 'node_modules'));
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}
