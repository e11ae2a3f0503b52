// The simulator's page before its script has run.
import { createHash } from 'node:crypto';
import { Markup, markup, page } from '../pages/markup.js';
import { DISTRIBUTED, SHAPES } from './traffic.js';

const ALGORITHMS = {
  slots: 'slots: clock windows, carried',
  log: 'log: exact sliding window',
  'first-hit': 'first-hit: from the first request',
  average: 'average: checks whole intervals',
  gcra: 'gcra: even rate with a burst',
};

const LAYOUT = `
main { display: grid; grid-template-columns: 290px minmax(0, 1fr); gap: 0 12px; align-items: start; }
@media (max-width: 800px) { main { grid-template-columns: minmax(0, 1fr); } }
fieldset { padding: 10px 14px; }
legend { float: left; width: 100%; padding: 0; font-weight: 600; }
label { clear: both; display: flex; justify-content: space-between; align-items: center; gap: 8px; margin-top: 4px; }
legend label { justify-content: start; margin: 0 0 4px; }
input, select, button { font: inherit; }
input:not([type=checkbox]) { width: 84px; }
select[name=algorithm] { width: 100%; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 0 18px; }
h2 span { margin-left: 8px; color: var(--faint); font-weight: 400; }
pre { margin: 0; white-space: pre-wrap; }
#copy { float: right; }
#problem { color: var(--refused); }
`;

function input(label: string, name: string, value: number | string, max: number, only = ''): Markup {
  const kind = typeof value === 'number' ? markup`type="number" min="0" max="${max}" step="any"` : '';
  return markup`<label data-only="${only}">${label}<input name="${name}" value="${value}" ${kind} required></label>`;
}

/** `script` is the bundle of main.ts. */
export function simulatorPage(script: string): string {
  const shapes = Object.entries({ ...SHAPES, distributed: DISTRIBUTED }).map(
    ([
      shape,
      { title, inputs },
    ]) => markup`<fieldset><legend><label><input type="checkbox" name="${shape}" checked>${title}</label></legend>
${Object.entries(inputs).map(([name, [label, value, max]]) => input(label, `${shape}.${name}`, value, max))}</fieldset>`,
  );
  const body = markup`<style>${new Markup(LAYOUT)}</style><h1>Slotgate simulator</h1>
<p>The real engine judges each shape of traffic. The first three are one client each.</p>
<main><form><fieldset><legend>Rule</legend>
<label><select name="algorithm" aria-label="Algorithm">${Object.entries(ALGORITHMS).map(([name, text]) => markup`<option value="${name}">${text}</option>`)}</select></label>
${input('Limit', 'limit', 60, 100_000)}${input('Window', 'window', '10s', 0)}
${input('Slots', 'slots', 4, 1024, 'slots')}${input('Carry', 'carry', 0.5, 1000, 'slots')}${input('Burst', 'burst', 30, 100_000, 'gcra')}
<label data-only="average">Resume<select name="resume"><option>threshold</option><option>silence</option></select></label>
${input('Seconds to simulate', 'length', 120, 3600)}</fieldset>${shapes}</form>
<div><section id="problem" role="alert" hidden></section><div id="results"></div>
<section><button id="copy" type="button">Copy</button><h2>Options</h2><pre id="options"></pre></section></div></main>
<script>${new Markup(script)}</script>`;
  return page(
    'Slotgate simulator',
    body,
    `'sha256-${createHash('sha256').update(script).digest('base64')}' 'wasm-unsafe-eval'`,
  );
}
