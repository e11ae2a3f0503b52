// The simulator's script: runs again whenever the form changes.
import { type Algorithm, createLimiter, type LimiterOptions, stringifyOptions } from '../../../engine/index.js';
import { barChart } from '../pages/chart.js';
import { durationText } from '../pages/durations.js';
import { type Markup, markup } from '../pages/markup.js';
import { simulateDistributed } from './distributed.js';
import { simulate } from './simulate.js';
import { DISTRIBUTED, SHAPES, type Shape } from './traffic.js';

const MOST_STEPS = 120;
const CHART_WIDTH = 430;

const form = document.querySelector('form') as HTMLFormElement;
const element = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;
const field = (name: string): HTMLInputElement => form.querySelector(`[name="${name}"]`) as HTMLInputElement;

function numberIn(name: string): number {
  const input = field(name);
  if (!input.validity.valid) throw new Error(`${input.parentElement?.textContent}: ${input.validationMessage}`);
  return input.valueAsNumber;
}

function readOptions(): LimiterOptions {
  const algorithm = field('algorithm').value as Algorithm;
  const window = field('window').value;
  return {
    algorithm,
    limit: numberIn('limit'),
    window: /^\d+$/.test(window) ? Number(window) : window,
    ...(algorithm === 'slots' && { slots: numberIn('slots'), carry: numberIn('carry') }),
    ...(algorithm === 'gcra' && { burst: numberIn('burst') }),
    ...(algorithm === 'average' && { resume: field('resume').value as LimiterOptions['resume'] }),
  };
}

function readSteps(): { seconds: number; stepMs: number; labels: string[] } {
  const seconds = Math.max(Math.ceil(numberIn('length')), 1);
  const stepMs = Math.ceil(seconds / MOST_STEPS) * 1000;
  const length = Math.ceil((seconds * 1000) / stepMs);
  return { seconds, stepMs, labels: Array.from({ length }, (_, step) => `${(step * stepMs) / 1000}s`) };
}

function readInputs(name: string, { inputs }: Pick<Shape, 'inputs'>): (input: string) => number {
  const values = new Map(Object.keys(inputs).map((input) => [input, numberIn(`${name}.${input}`)]));
  return (input) => values.get(input) as number;
}

function distributedResult(options: LimiterOptions): Markup {
  const { stepMs, labels } = readSteps();
  const value = readInputs('distributed', DISTRIBUTED);
  const [without, shedding] = [false, true].map((sheds) => {
    const { allowed, refused } = simulateDistributed(options, sheds, value, stepMs, labels.length);
    const chart = barChart({
      title: `Visitors' requests, ${sheds ? 'with' : 'without'} shedding`,
      labels,
      series: [
        { name: 'allowed', values: allowed },
        { name: 'refused', values: refused },
      ],
      width: CHART_WIDTH,
    });
    return { chart, lost: refused.reduce((a, b) => a + b).toLocaleString('en') };
  }) as [{ chart: Markup; lost: string }, { chart: Markup; lost: string }];
  return markup`<section id="distributed"><h2>${DISTRIBUTED.title} <span>${without.lost} requests of visitors lost without shedding, ${shedding.lost} with it</span></h2>
<div class="pair">${without.chart}${shedding.chart}</div></section>`;
}

function result(name: string, shape: Shape, options: LimiterOptions): Markup {
  const { seconds, stepMs, labels } = readSteps();
  const outcome = simulate(options, shape.times(readInputs(name, shape), seconds * 1000), stepMs, labels.length);
  const sum = (kind: 'allowed' | 'refused'): string =>
    `${outcome[kind].reduce((a, b) => a + b).toLocaleString('en')} ${kind}`;
  const chart = (
    title: string,
    kinds: readonly ('allowed' | 'refused' | 'counted' | 'carried')[],
    limit?: number,
  ): Markup =>
    barChart({
      title,
      labels,
      series: kinds.map((kind) => ({ name: kind, values: outcome[kind] })),
      limit,
      width: CHART_WIDTH,
    });
  return markup`<section id="${name}"><h2>${shape.title} <span>${sum('allowed')}, ${sum('refused')}</span></h2><div class="pair">
${chart(`Requests per ${durationText(stepMs)}`, ['allowed', 'refused'])}
${chart('Count against the limit', options.algorithm === 'slots' ? ['carried', 'counted'] : ['counted'], outcome.limit)}</div></section>`;
}

function render(): void {
  for (const label of form.querySelectorAll<HTMLElement>('[data-only]'))
    label.hidden = !['', field('algorithm').value].includes(label.dataset.only ?? '');
  let [problem, results, json] = ['', '', ''];
  try {
    const options = readOptions();
    // As the user will make it, so that options which only fit this page's tiny tables are not offered.
    createLimiter(options);
    const shapes = Object.entries(SHAPES).map(([name, shape]) =>
      field(name).checked ? result(name, shape, options) : '',
    );
    results = markup`${shapes}${field('distributed').checked ? distributedResult(options) : ''}`.html;
    json = stringifyOptions(options).replace(/\n\s*/g, ' ');
  } catch (error) {
    problem = (error as Error).message.replace('slotgate: ', '');
  }
  Object.assign(element('problem'), { textContent: problem, hidden: !problem });
  Object.assign(element('copy'), { textContent: 'Copy', disabled: !json });
  element('results').innerHTML = results;
  element('options').textContent = json;
}

async function copyOptions(): Promise<void> {
  try {
    await navigator.clipboard.writeText(element('options').textContent ?? '');
    element('copy').textContent = 'Copied';
  } catch {
    getSelection()?.selectAllChildren(element('options'));
    element('copy').textContent = 'Press Ctrl+C';
  }
}

form.addEventListener('input', render);
form.addEventListener('submit', (event) => event.preventDefault());
element('copy').addEventListener('click', copyOptions);
render();
