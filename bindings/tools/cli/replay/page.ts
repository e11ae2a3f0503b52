// A replay's report as one page that needs nothing else and runs no script.
import { barChart } from '../../pages/chart.js';
import { durationText } from '../../pages/durations.js';
import { type Markup, markup, page } from '../../pages/markup.js';
import { figure, moment, percentage, printable, type Table } from '../terminal.js';
import type { ReplayReport } from './replay.js';
import { headline, notesOf, tablesOf } from './summary.js';

function table({ title, headings, rows }: Table): Markup {
  if (rows.length === 0) return markup``;
  const kind = (column: number): string =>
    typeof rows[0]?.[column] === 'number' ? 'number' : column === headings.length - 1 ? 'wide' : 'text';
  const cell = (value: string | number, column: number): Markup =>
    markup`<td class="${kind(column)}">${typeof value === 'number' ? figure(value) : printable(value)}</td>`;
  return markup`<section><h2>${title}</h2><div class="scrolls"><table>
<tr>${headings.map((heading, column) => markup`<th class="${kind(column)}">${heading}</th>`)}</tr>
${rows.map((row) => markup`<tr>${row.map(cell)}</tr>`)}</table></div></section>`;
}

export function replayPage(report: ReplayReport): string {
  const { steps, stepMs } = report.timeline;
  const labels = steps.map(({ start }) =>
    moment(start).slice(stepMs < 60_000 ? 11 : 0, stepMs < 60_000 ? undefined : -3),
  );
  const allowed = { name: 'allowed', values: steps.map((step) => step.allowed) } as const;
  const refused = { name: 'refused', values: steps.map((step) => step.refused) } as const;
  const tiles: [string, string][] = [
    [figure(report.requests), 'requests'],
    [figure(report.refused), `refused (${percentage(report.refused, report.requests)})`],
    [figure(report.clients), 'clients'],
    [figure(report.clientsRefused), 'clients refused'],
  ];
  const notes = notesOf(report);
  return page(
    'Slotgate replay',
    markup`<h1>Slotgate replay</h1><p>${headline(report).join(' ')}</p>
<div class="tiles">${tiles.map(([value, name]) => markup`<section><b>${value}</b>${name}</section>`)}</div>
<section>${barChart({ title: `Requests per ${durationText(stepMs)} (UTC)`, labels, series: [allowed, refused] })}
${report.refused > 0 ? barChart({ title: 'Refusals alone', labels, series: [refused] }) : ''}</section>
${tablesOf(report).map(table)}
${notes.length > 0 ? markup`<section><h2>Notes</h2><ul>${notes.map((note) => markup`<li>${printable(note)}</li>`)}</ul></section>` : ''}`,
  );
}
