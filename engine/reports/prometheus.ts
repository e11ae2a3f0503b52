import type { RuleStats, ShedStats, Stats } from './stats.js';

type Sample = [labels: string, value: number];

/** One metric in Prometheus's text format. A name that ends in `_total` is a counter. */
export function metric(name: string, help: string, samples: number | Sample[]): string {
  const lines = (typeof samples === 'number' ? [['', samples]] : samples).map(
    ([labels, value]) => `slotgate_${name}${labels && `{${labels}}`} ${value}\n`,
  );
  return `# HELP slotgate_${name} ${help}\n# TYPE slotgate_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${lines.join('')}`;
}

function outcomes(counts: Pick<Stats, 'allowed' | 'refused' | 'wouldRefuse'>, labels = ''): Sample[] {
  return [
    [`${labels}outcome="allowed"`, counts.allowed],
    [`${labels}outcome="refused"`, counts.refused],
    [`${labels}outcome="would_refuse"`, counts.wouldRefuse],
  ];
}

function shedMetrics({ overloaded, capacity, demand, refused, wouldRefuse, overloads }: ShedStats): string[] {
  return [
    metric('shed_overloaded', 'Whether load is being shed.', +overloaded),
    metric('shed_capacity', 'Requests a second that are admitted in overload.', capacity ?? []),
    metric('shed_demand', 'Requests offered in the last second.', demand),
    metric('shed_requests_total', 'Requests shed.', [
      ['outcome="refused"', refused],
      ['outcome="would_refuse"', wouldRefuse],
    ]),
    metric('shed_overloads_total', 'Overloads started.', overloads),
  ];
}

export function formatMetrics(stats: Stats): string {
  // Names are printable ASCII, for which JSON escapes just what Prometheus does.
  const labels = (rule: RuleStats): string => `rule=${JSON.stringify(rule.name)},algorithm="${rule.algorithm}"`;
  const perRule = (field: 'clients' | 'maxClients' | 'evictions' | 'bytes'): Sample[] =>
    stats.rules.map((rule) => [labels(rule), rule[field]]);
  return [
    metric('decisions_total', 'Decisions made.', outcomes(stats)),
    metric('denied_total', 'Requests from clients on the denylist.', stats.denied),
    metric('banned_total', 'Requests from banned clients.', stats.banned),
    metric('no_address_total', 'Decisions without an address.', stats.noAddress),
    metric('hook_errors_total', 'Exceptions from onEvent.', stats.hookErrors),
    metric('memory_bytes', 'WebAssembly memory.', stats.bytes),
    metric(
      'rule_requests_total',
      'Requests checked.',
      stats.rules.flatMap((rule) => outcomes(rule, `${labels(rule)},`)),
    ),
    metric('rule_clients', 'Clients tracked.', perRule('clients')),
    metric('rule_max_clients', 'Clients that the table can hold.', perRule('maxClients')),
    metric('rule_evictions_total', 'Clients forgotten.', perRule('evictions')),
    metric('rule_memory_bytes', 'Table size.', perRule('bytes')),
    metric('bans_running', 'Bans running.', stats.bans.running),
    metric('bans_started_total', 'Bans started.', stats.bans.started),
    metric('bans_dropped_total', 'Bans dropped because the table was full.', stats.bans.dropped),
    metric('queue_waiting', 'Requests delayed or queued.', stats.queue.waiting),
    metric('queue_serving', 'Queue permits in use.', stats.queue.serving),
    metric('queue_served_total', 'Requests let in after waiting.', stats.queue.served),
    ...(stats.shed ? shedMetrics(stats.shed) : []),
  ].join('');
}
