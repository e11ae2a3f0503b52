// Finds the paths on which people log in, and proposes a rule for them.
import { createLimiter, type Duration, type RuleOptions } from '../../../../engine/index.js';
import { duration, sentPath } from '../../../../engine/ports.js';
import type { LoggedRequest } from '../logs/reorder.js';
import type { LoggedClient } from '../tallies/client-stats.js';
import { ownCopy } from '../tallies/top-k.js';

const LOGIN =
  /[/_-](?:log[_-]?[io]n|sign[_-]?in|authenticate|j_security_check|login_check|callback\/credentials)(?:\.\w+)?\/?$/i;
/** These names have other uses too, so they count only where someone was turned away. */
const MAYBE_LOGIN = /\/(?:sessions?|auth|token)\/?$/i;
const PLAIN_PATH = /^(?:\/[\w.-]+){1,8}\/?$/;
/** Scanners try the login paths of software that the site does not run. */
const NO_SUCH_FORM = [301, 308, 400, 404, 405, 410, 444, 501];
const TURNED_AWAY = [401, 403, 422];

const LIMIT = 10;
const WINDOW_MS = 15 * 60_000;
const MOST_PATHS = 5;
const MOST_ATTEMPTS = 500_000;

interface Attempt extends LoggedClient {
  readonly path: string;
  readonly time: number;
  /** The client's count of pages, this request included. */
  readonly pages: number;
}

export class Logins {
  /** False once attempts were too many to keep. */
  complete = true;
  private readonly attempts: Attempt[] = [];
  /** By path: how many of its responses show that it is a login form. */
  private readonly evidence = new Map<string, number>();

  count({ client, clientNumber = 0, method, target, time, status }: LoggedRequest, pages: number): void {
    if (method !== 'POST') return;
    const sent = sentPath(target);
    const isLogin = LOGIN.test(sent);
    if (!(isLogin || MAYBE_LOGIN.test(sent))) return;
    this.complete &&= this.attempts.length < MOST_ATTEMPTS;
    if (!this.complete) return;
    const path = ownCopy(sent);
    this.attempts.push({ client: ownCopy(client), clientNumber, path, time, pages });
    if (PLAIN_PATH.test(path) && (isLogin ? !NO_SUCH_FORM.includes(status) : TURNED_AWAY.includes(status))) {
      const name = path.replace(/\/$/, '');
      this.evidence.set(name, (this.evidence.get(name) ?? 0) + 1);
    }
  }

  /** Its window is never the shorter one, so the rule for pages is checked first and its counts stay true. */
  rule(pageWindow: Duration): RuleOptions | undefined {
    const paths = [...this.evidence].sort(([, a], [, b]) => b - a).map(([path]) => path);
    if (paths.length === 0) return undefined;
    const window = duration(pageWindow, 'window') > WINDOW_MS ? pageWindow : '15m';
    return { name: 'login', paths: paths.slice(0, MOST_PATHS), methods: ['POST'], limit: LIMIT, window };
  }

  /** The client of each attempt that the rule would refuse, among those within the limit on pages. */
  refusals(rule: RuleOptions, pageLimit: number): LoggedClient[] {
    const limiter = createLimiter({ rules: [rule] });
    return this.attempts
      .filter(({ pages }) => pages <= pageLimit)
      .filter(({ client, path, time }) => !limiter.decide(client, path, time, { method: 'POST' }).allowed);
  }
}
