import {
  bar,
  compactJson,
  counted,
  figure,
  moment,
  noteLines,
  percentage,
  printable,
  readingNotes,
  sourceSentences,
  type Table,
  tableLines,
} from '../terminal.js';
import type { Suggestion } from './suggest.js';

const PURPOSES: Record<string, string> = { default: 'pages', static: 'static files', login: 'logins' };

export function suggestionText(suggestion: Suggestion): string {
  const { requests, clients, peaks, limits, options, refused, clientsRefused, staticFiles } = suggestion;
  const hasFiles = staticFiles.requests > 0;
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
    {
      title: 'Proposed limits',
      headings: ['For', 'Limit', 'Per', 'Refused'],
      rows: suggestion.rules.map((row) => [PURPOSES[row.rule] ?? row.rule, row.limit, String(row.window), row.refused]),
    },
  ];
  return [
    `${counted(requests, 'request')} from ${counted(clients, 'client')}.`,
    ...sourceSentences(suggestion).map(printable),
    ...(hasFiles
      ? [
          `${figure(staticFiles.requests)} ${staticFiles.requests === 1 ? 'was' : 'were'} for static files, at most ${figure(staticFiles.peak)} from one client in ${options.window}. The peaks below are of the rest: pages.`,
        ]
      : []),
    `In their busiest ${options.window}, half made at most ${figure(peaks.p50)}, 90% at most ${figure(peaks.p90)}, 99% at most ${figure(peaks.p99)}, and the heaviest ${figure(peaks.max)}.`,
    ...tables.flatMap(tableLines),
    ...noteLines(readingNotes(suggestion)),
    '',
    `These options would have refused ${counted(refused, 'request')} (${percentage(refused, requests)}), from ${counted(clientsRefused, 'client')}:`,
    compactJson(JSON.stringify(options, null, 2)),
  ].join('\n');
}
