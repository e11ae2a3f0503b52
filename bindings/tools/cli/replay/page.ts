// A replay's report as one page that needs nothing else and runs no script.
import { type LimiterOptions, stringifyOptions } from '../../../../engine/index.js';
import { barChart } from '../../pages/chart.js';
import { durationText } from '../../pages/durations.js';
import { type Markup, markup, page } from '../../pages/markup.js';
import { compactJson, figure, moment, percentage, printable, sourceSentences, type Table } from '../terminal.js';
import type { ReplayReport } from './replay.js';
import { headline, notesOf, tablesOf } from './summary.js';

const MOST_COLUMNS_ON_A_PHONE = 3;
const ENTRIES_SHOWN = 50;

const list = (title: string, items: readonly string[]): Markup =>
  items.length > 0
    ? markup`<section><h2>${title}</h2><ul>${items.map((item) => markup`<li>${printable(item)}</li>`)}</ul></section>`
    : markup``;

/** A deny list may have a million entries. */
function optionsJson(options: LimiterOptions): string {
  const shortened = (_key: string, value: unknown): unknown =>
    Array.isArray(value) && value.length > ENTRIES_SHOWN
      ? [...value.slice(0, ENTRIES_SHOWN), `and ${figure(value.length - ENTRIES_SHOWN)} more`]
      : value;
  const json = JSON.stringify(JSON.parse(stringifyOptions(options)), shortened, 2);
  return compactJson(json).split('\n').map(printable).join('\n');
}

function table({ title, headings, rows }: Table): Markup {
  if (rows.length === 0) return markup``;
  const kind = (column: number): string =>
    typeof rows[0]?.[column] === 'number' ? 'number' : column === headings.length - 1 ? 'wide' : 'text';
  const cell = (value: string | number, column: number): Markup =>
    markup`<td class="${kind(column)}" data-heading="${headings[column] ?? ''}">${typeof value === 'number' ? figure(value) : printable(value)}</td>`;
  return markup`<section><h2>${title}</h2><div class="scrolls"><table class="${headings.length > MOST_COLUMNS_ON_A_PHONE ? 'stacks' : ''}">
<tr>${headings.map((heading, column) => markup`<th class="${kind(column)}">${heading}</th>`)}</tr>
${rows.map((row) => markup`<tr>${row.map(cell)}</tr>`)}</table></div></section>`;
}

export function replayPage(report: ReplayReport, options: LimiterOptions): string {
  const { steps, stepMs } = report.timeline;
  // Short enough that a phone has room for two: the time, the day and time, or the date.
  const [from, to] = stepMs < 60_000 ? [11, 19] : stepMs < 86_400_000 ? [5, 16] : [0, 10];
  const labels = steps.map(({ start }) => moment(start).slice(from, to));
  const allowed = { name: 'allowed', values: steps.map((step) => step.allowed) } as const;
  const refused = { name: 'refused', values: steps.map((step) => step.refused) } as const;
  const tiles: [string, string][] = [
    [figure(report.requests), 'requests'],
    [figure(report.refused), `refused (${percentage(report.refused, report.requests)})`],
    [figure(report.clients), 'clients'],
    [figure(report.clientsRefused), 'clients refused'],
  ];
  const files = new Set(report.sources.map(({ file }) => file));
  return page(
    'Slotgate replay',
    markup`<h1>Slotgate replay</h1><p>${headline(report).join(' ')}</p>
<div class="tiles">${tiles.map(([value, name]) => markup`<section><b>${value}</b>${name}</section>`)}</div>
${list('Notes', notesOf(report))}
<section>${barChart({ title: `Requests per ${durationText(stepMs)} (UTC)`, labels, series: [allowed, refused] })}
${report.refused > 0 ? barChart({ title: 'Refusals alone', labels, series: [refused] }) : ''}</section>
${tablesOf(report).map(table)}
${list('Files', [...files])}
${list('How they were read', sourceSentences(report))}
<section><h2>Options</h2><pre>${optionsJson(options)}</pre></section>`,
  );
}
