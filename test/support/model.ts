// The algorithms as the docs state them, with no thought for speed or memory. A client's state is the
// list of its counted requests, and each judge works a verdict out from that list alone.

const sum = (requests) => requests.reduce((total, { cost }) => total + cost, 0);

function windowed(rule, count, resetMs) {
  return { over: count > rule.limit, limit: rule.limit, count, remaining: Math.max(0, rule.limit - count), resetMs };
}

const judges = {
  slots(rule, requests, now, cost, firstCounted) {
    const { window, slots = 1, carry = 0 } = rule;
    const slotOf = (time) => Math.floor(time / window);
    const age = ({ time }) => slotOf(now) - slotOf(time);
    const others = Math.min(slots - 1, slotOf(now) - slotOf(firstCounted ?? now));
    const earlier = sum(requests.filter((request) => age(request) > 0 && age(request) < slots));
    // In hundredths, so that halves are exact.
    const carried = others ? Math.floor((2 * Math.round(carry * 100) * earlier + 100 * others) / (200 * others)) : 0;
    return windowed(
      rule,
      sum(requests.filter((request) => age(request) === 0)) + cost + carried,
      (slotOf(now) + 1) * window - now,
    );
  },

  log(rule, requests, now, cost) {
    const last = (times) => times.slice(Math.max(0, times.length - rule.limit));
    const logged = last(requests.flatMap(({ time, cost: units }) => Array(units).fill(time))).filter(
      (time) => now - time < rule.window,
    );
    const [oldest = now] = last([...logged, ...Array(cost).fill(now)]);
    return windowed(rule, logged.length + cost, oldest + rule.window - now);
  },

  'first-hit'(rule, requests, now, cost) {
    let start = -Infinity;
    let count = 0;
    for (const request of [...requests, { time: now, cost }]) {
      if (request.time >= start + rule.window) [start, count] = [request.time, 0];
      count += request.cost;
    }
    return windowed(rule, count, start + rule.window - now);
  },

  average(rule, requests, now, cost) {
    const origin = requests[0]?.time ?? now;
    const intervalOf = (time) => Math.floor((time - origin) / rule.window);
    const countIn = (interval) => sum(requests.filter(({ time }) => intervalOf(time) === interval));
    const isBlocked = (interval) => {
      const before = countIn(interval - 1);
      return before > rule.limit || (rule.resume === 'silence' && before > 0 && isBlocked(interval - 1));
    };
    const interval = intervalOf(now);
    const verdict = windowed(rule, countIn(interval) + cost, origin + (interval + 1) * rule.window - now);
    const over = rule.limit === 0 || isBlocked(interval);
    return { ...verdict, over, remaining: over ? 0 : verdict.remaining };
  },

  // By theoretical arrival time, in units of 1 / limit milliseconds.
  gcra(rule, requests, now, cost) {
    const { limit, window } = rule;
    const burst = limit && (rule.burst ?? limit);
    let due = -Infinity;
    for (const request of requests) due = Math.max(due, (request.time - now) * limit) + request.cost * window;
    const ahead = Math.max(0, due);
    const used = Math.ceil(ahead / window);
    const over = used + cost > burst;
    const resetMs = limit ? Math.ceil((ahead + (over ? 0 : cost * window)) / limit) : window;
    return { over, limit: burst, count: used + cost, remaining: burst - used - (over ? 0 : cost), resetMs };
  },
};

const SCOPES = ['address', 'key', 'global'];

/** Rules may count by address, by key or globally. Tables of up to 30 keys evict exactly the one seen longest ago. */
export class Model {
  rules;
  maxClients;

  constructor({ rules, maxClients }) {
    this.rules = rules.map((rule) => ({
      by: 'address',
      ...rule,
      counts: rule.algorithm === 'gcra' ? 'admitted' : (rule.counts ?? 'reached'),
      keys: new Map(),
      blocks: new Map(),
      firstCounted: undefined,
    }));
    this.maxClients = maxClients;
  }

  keyOf({ by }, { client, key }) {
    return by === 'global' ? 'all' : by === 'key' && key ? `key ${key}` : client;
  }

  verdictOf(rule, request, now, cost = request.cost) {
    const key = this.keyOf(rule, request);
    const verdict = judges[rule.algorithm](rule, rule.keys.get(key) ?? [], now, cost, rule.firstCounted);
    const block = rule.blocks.get(key);
    if (!(block?.until > now)) return verdict;
    return {
      ...verdict,
      over: true,
      blocked: true,
      count: block.used + cost,
      remaining: 0,
      resetMs: block.until - now,
    };
  }

  verdicts(request, now) {
    return this.rules.map((rule) => this.verdictOf(rule, request, now));
  }

  /** One verdict per rule, as listed. `request` has a `client`, a `cost` and perhaps a `key`. */
  decide(request, now) {
    const verdicts = this.verdicts(request, now);
    const admitted = verdicts.every(({ over }) => !over);
    let reached = true;
    for (const rule of this.rules.toSorted(
      (a, b) => SCOPES.indexOf(a.by) - SCOPES.indexOf(b.by) || a.window - b.window,
    )) {
      const verdict = verdicts[this.rules.indexOf(rule)];
      const isSeen = (reached || rule.counts === 'all') && !verdict.blocked;
      verdict.counted = isSeen && (admitted || rule.counts !== 'admitted');
      if (isSeen) this.record(rule, this.keyOf(rule, request), verdict, request.cost, now);
      reached &&= !verdict.over;
    }
    return verdicts;
  }

  record(rule, key, verdict, cost, now) {
    const requests = rule.keys.get(key) ?? [];
    if (verdict.counted) {
      requests.push({ time: now, cost });
      rule.firstCounted ??= now;
    } else if (rule.algorithm === 'average') requests.push({ time: now, cost: 0 });
    const running = [...rule.blocks.values()].filter(({ until }) => until > now).length;
    if (verdict.over && rule.block && running < this.maxClients) {
      rule.blocks.set(key, { until: now + rule.block, used: verdict.count - cost });
      Object.assign(verdict, { blocked: true, resetMs: rule.block, remaining: 0 });
    }
    // A Map keeps the order of insertion, so its first key is the one seen longest ago.
    rule.keys.delete(key);
    rule.keys.set(key, requests);
    if (rule.keys.size > this.maxClients) rule.keys.delete(rule.keys.keys().next().value);
    if (verdict.blocked) rule.keys.delete(key);
  }

  /** The shortest silence after which every rule is content, found by trying each millisecond. */
  retryAfter(request, now, longest) {
    for (let wait = 1; wait <= longest; wait++)
      if (this.verdicts(request, now + wait).every(({ over }) => !over)) return wait;
    return undefined;
  }
}
