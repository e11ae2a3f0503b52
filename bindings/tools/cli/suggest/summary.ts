import {
  bar,
  counted,
  figure,
  moment,
  noteLines,
  percentage,
  readingNotes,
  type Table,
  tableLines,
} from '../terminal.js';
import type { Suggestion } from './suggest.js';

function proxyNotes({ requests, topClients: [heaviest] }: Suggestion): string[] {
  if (!heaviest || heaviest.requests < 0.9 * requests) return [];
  const share = percentage(heaviest.requests, requests);
  return [
    `${heaviest.client} made ${share} of the requests. If it is your proxy, these figures mislead: pass --forwarded.`,
  ];
}

export function suggestionText(suggestion: Suggestion): string {
  const { requests, clients, peaks, limits, options, refused, clientsRefused } = suggestion;
  const most = Math.max(...limits.map(({ clientsPeaking }) => clientsPeaking));
  const tables: Table[] = [
    {
      title: 'Where clients peak, and what each limit would have refused',
      headings: ['Up to', 'Clients', '', 'Refused', 'From clients'],
      rows: limits.map((row) => [
        row.limit,
        row.clientsPeaking,
        bar(row.clientsPeaking, most, 30),
        row.refused,
        row.clientsRefused,
      ]),
    },
    {
      title: 'Heaviest clients',
      headings: ['Client', 'Peak', 'At (UTC)', 'Requests'],
      rows: suggestion.topClients.map(({ client, peak, at, requests: all }) => [client, peak, moment(at), all]),
    },
    {
      title: 'Heaviest paths',
      headings: ['Requests', 'Path'],
      rows: suggestion.topPaths.map((row) => [row.requests, row.path]),
    },
  ];
  return [
    `${counted(requests, 'request')} from ${counted(clients, 'client')}.`,
    `In their busiest ${options.window}, half made at most ${figure(peaks.p50)}, 90% at most ${figure(peaks.p90)}, 99% at most ${figure(peaks.p99)}, and the heaviest ${figure(peaks.max)}.`,
    ...tables.flatMap(tableLines),
    ...noteLines([...proxyNotes(suggestion), ...readingNotes(suggestion)]),
    '',
    `These options would have refused ${counted(refused, 'request')} (${percentage(refused, requests)}), from ${counted(clientsRefused, 'client')}:`,
    JSON.stringify(options, null, 2),
  ].join('\n');
}
