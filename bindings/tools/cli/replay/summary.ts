// What a replay's report says, in the terminal and on the page alike.
import { durationText } from '../../pages/durations.js';
import {
  bar,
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
import type { ReplayReport } from './replay.js';

const BUSIEST_STEPS = 5;
const NO_PATH = '(no request line)';

export function headline({
  requests,
  clients,
  refused,
  clientsRefused,
  bans,
  from,
  to,
}: ReplayReport): [string, string] {
  const outcome = `${figure(refused)} (${percentage(refused, requests)}) would have been refused, from ${counted(clientsRefused, 'client')}`;
  return [
    `${counted(requests, 'request')} from ${counted(clients, 'client')}, ${moment(from)} to ${moment(to)} UTC.`,
    refused > 0 ? `${outcome}${bans > 0 ? `, with ${counted(bans, 'ban')}` : ''}.` : 'None would have been refused.',
  ];
}

export function tablesOf({ rules, topClients, topPaths }: ReplayReport): Table[] {
  return [
    { title: 'By rule', headings: ['Refused', 'Rule'], rows: rules.map(({ rule, refused }) => [refused, rule]) },
    {
      title: 'Who',
      headings: ['Client', 'Refused', 'Requests', 'First refusal', 'Last refusal', 'Mostly by', 'Mostly on'],
      rows: topClients.map(({ client, refused, requests, first, last, rules: [rule], paths: [path] }) => [
        ...[client, refused, requests, moment(first), moment(last)],
        ...[rule?.rule ?? '', path?.path || NO_PATH],
      ]),
    },
    {
      title: 'On which paths',
      headings: ['Refused', 'Path'],
      rows: topPaths.map(({ path, refused }) => [refused, path || NO_PATH]),
    },
  ];
}

export function notesOf(report: ReplayReport): string[] {
  return [...report.unjudged.map(({ rule, why }) => `Cannot check '${rule}': ${why}.`), ...readingNotes(report)];
}

export function replayText(report: ReplayReport): string {
  const { steps, stepMs } = report.timeline;
  const worst = steps
    .filter(({ refused }) => refused > 0)
    .sort((a, b) => b.refused - a.refused)
    .slice(0, BUSIEST_STEPS);
  const most = worst[0]?.refused ?? 0;
  const when: Table = {
    title: `When most were refused, in steps of ${durationText(stepMs)}`,
    headings: ['From', 'Allowed', 'Refused', ''],
    rows: worst
      .sort((a, b) => a.start.localeCompare(b.start))
      .map(({ start, allowed, refused }) => [moment(start), allowed, refused, bar(refused, most, 30)]),
  };
  return [
    ...headline(report),
    ...sourceSentences(report).map(printable),
    ...[...tablesOf(report), when].flatMap(tableLines),
    ...noteLines(notesOf(report)),
  ].join('\n');
}
