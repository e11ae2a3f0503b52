// A stacked bar chart as SVG. Only its bars stretch with the page, so its text is as large on a phone as anywhere.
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
  /** On a wide screen. It decides how many labels there is room for. */
  readonly width?: number;
}

const HEIGHT = 170;
const [TOP, BOTTOM] = [10, 22];
/** What a small phone leaves for the bars. */
const NARROWEST = 230;
/** Where the style sheet starts to show minor labels. */
const NARROWEST_WIDE_SCREEN = 1000;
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
  const share = (bars: number): string => `${((100 * bars) / labels.length).toFixed(2)}%`;
  const y = (value: number): number => Number((HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * value) / top).toFixed(1));
  const across = (value: number, kind: string): Markup =>
    markup`<line class="${kind}" x1="0" x2="100%" y1="${y(value)}" y2="${y(value)}"/>`;

  const grid = [0, top / 2, top].map(
    (value) =>
      markup`${across(value, 'grid')}<text x="-6" y="${y(value) + 4}" text-anchor="end">${value.toLocaleString('en')}</text>`,
  );
  const bars = labels.map((label, bar) => {
    let base = 0;
    const parts = series.map(({ name, values }) => {
      const value = values[bar] ?? 0;
      base += value;
      // However small beside the others, a count that is not zero stays visible.
      const height = Math.max(y(base - value) - y(base), 1);
      const from = (y(base - value) - height).toFixed(1);
      return value > 0
        ? markup`<rect class="${name}" x="${share(bar)}" y="${from}" width="${share(0.85)}" height="${height.toFixed(1)}"/>`
        : '';
    });
    return markup`<g><title>${label}: ${series.map(({ name, values }) => `${values[bar]} ${name}`).join(', ')}</title>${parts}</g>`;
  });
  const labelWidth = DIGIT_WIDTH * Math.max(...labels.map(({ length }) => length));
  // Labels on a narrow screen are a part of those on a wide one, which has the others as minor ones.
  const barsUnder = (pixels: number, across: number): number => (pixels * labels.length) / across;
  const wide = Math.min(width, NARROWEST_WIDE_SCREEN) - left;
  const every = Math.ceil(barsUnder(labelWidth + 30, wide) / 5) * 5;
  const major = every * Math.ceil(barsUnder(labelWidth + 8, NARROWEST) / every);
  const ticks = labels.map((label, bar) => {
    const fitsIn = (across: number): boolean => bar + barsUnder(labelWidth, across) <= labels.length;
    const kind = bar % major === 0 && fitsIn(NARROWEST) ? 'major' : 'minor';
    return bar % every === 0 && fitsIn(wide)
      ? markup`<text class="${kind}" x="${share(bar)}" y="${HEIGHT - 6}">${label}</text>`
      : '';
  });
  const legend = series.map(({ name }) => markup`<span><i class="${name}"></i>${name}</span>`);
  return markup`<figure><figcaption><b>${title}</b>${legend}</figcaption>
<svg height="${HEIGHT}" style="--axis: ${left}px" role="img" aria-label="${title}">${grid}${bars}${ticks}${limit === undefined ? '' : across(limit, 'limit')}</svg></figure>`;
}
