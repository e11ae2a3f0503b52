// A stacked bar chart as SVG.
import { type Markup, markup } from './markup.js';

export interface Chart {
  readonly title: string;
  /** One per bar. */
  readonly labels: readonly string[];
  /** From the bottom up. The name is also the colour's class. */
  readonly series: readonly {
    readonly name: 'allowed' | 'refused' | 'counted' | 'carried';
    readonly values: readonly number[];
  }[];
  /** Drawn as a dashed line. */
  readonly limit?: number;
  readonly width?: number;
}

const HEIGHT = 170;
const [TOP, BOTTOM, RIGHT] = [10, 22, 8];
const DIGIT_WIDTH = 7.5;

/** The lowest round number whose half is whole too. */
function axisTop(highest: number): number {
  const power = 10 ** Math.max(0, Math.floor(Math.log10(Math.max(highest, 1))) - 1);
  return ([2, 4, 6, 10, 12, 16, 20, 30, 40, 60, 80, 100].find((step) => step * power >= highest) ?? 100) * power;
}

export function barChart({ title, labels, series, limit, width = 1160 }: Chart): Markup {
  const totals = labels.map((_, bar) => series.reduce((sum, { values }) => sum + (values[bar] ?? 0), 0));
  const top = axisTop(Math.max(...totals, limit ?? 0));
  const left = 10 + DIGIT_WIDTH * Math.max(top.toLocaleString('en').length, 5);
  const step = (width - left - RIGHT) / labels.length;
  const y = (value: number): number => Number((HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * value) / top).toFixed(1));
  const across = (value: number, kind: string): Markup =>
    markup`<line class="${kind}" x1="${left}" x2="${width - RIGHT}" y1="${y(value)}" y2="${y(value)}"/>`;

  const grid = [0, top / 2, top].map(
    (value) =>
      markup`${across(value, 'grid')}<text x="${left - 6}" y="${y(value) + 4}" text-anchor="end">${value.toLocaleString('en')}</text>`,
  );
  const bars = labels.map((label, bar) => {
    let base = 0;
    const parts = series.map(({ name, values }) => {
      const value = values[bar] ?? 0;
      base += value;
      // However small beside the others, a count that is not zero stays visible.
      const height = Math.max(y(base - value) - y(base), 1);
      const [x, from] = [(left + bar * step).toFixed(1), (y(base - value) - height).toFixed(1)];
      return value > 0
        ? markup`<rect class="${name}" x="${x}" y="${from}" width="${(step * 0.85).toFixed(1)}" height="${height.toFixed(1)}"/>`
        : '';
    });
    return markup`<g><title>${label}: ${series.map(({ name, values }) => `${values[bar]} ${name}`).join(', ')}</title>${parts}</g>`;
  });
  const labelWidth = DIGIT_WIDTH * Math.max(...labels.map(({ length }) => length));
  const every = Math.ceil((labelWidth + 30) / step / 5) * 5;
  const ticks = labels.map((label, bar) =>
    bar % every === 0 && left + bar * step + labelWidth < width
      ? markup`<text x="${(left + bar * step).toFixed(1)}" y="${HEIGHT - 6}">${label}</text>`
      : '',
  );
  const legend = series.map(({ name }) => markup`<span><i class="${name}"></i>${name}</span>`);
  return markup`<figure><figcaption><b>${title}</b>${legend}</figcaption>
<svg viewBox="0 0 ${width} ${HEIGHT}" role="img" aria-label="${title}">${grid}${bars}${ticks}${limit === undefined ? '' : across(limit, 'limit')}</svg></figure>`;
}
