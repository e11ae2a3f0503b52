/** Blue and orange, which people with any common colour blindness can tell apart. */
export const STYLE = `
:root { color-scheme: light dark; --ink: #1d2433; --faint: #5b6478; --line: #dde1ea; --page: #f5f6f9; --card: #fff;
  --allowed: #3b7dd8; --refused: #e2622b; --counted: #9aa5bb; --carried: #7a4fd0; }
@media (prefers-color-scheme: dark) { :root { --ink: #e6e9f0; --faint: #9aa3b6; --line: #333b4d; --page: #12151c;
  --card: #1b202b; --counted: #5c6880; --carried: #a583f0; } }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { max-width: 1240px; margin: 0 auto; padding: 20px; font: 14px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--page); }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0 0 6px; font-size: 15px; }
p { margin: 4px 0 14px; color: var(--faint); }
section, fieldset { min-width: 0; margin: 0 0 12px; padding: 12px 14px; background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 0 12px; color: var(--faint); }
.tiles b { display: block; font-size: 24px; color: var(--ink); }
.scrolls { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 14px 4px 0; text-align: left; vertical-align: top; white-space: nowrap; }
th { color: var(--faint); font-weight: 500; }
td { border-top: 1px solid var(--line); }
.number { text-align: right; }
ul { margin: 0; padding-left: 18px; }
pre { margin: 0; white-space: pre-wrap; overflow-wrap: anywhere; }
.wide { width: 100%; min-width: 14em; }
td.wide, li { white-space: normal; overflow-wrap: anywhere; }
figure { margin: 0; min-width: 0; }
figcaption { display: flex; flex-wrap: wrap; gap: 0 14px; color: var(--faint); font-size: 13px; }
figcaption b { margin-right: auto; font-weight: 500; }
figcaption i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; border-radius: 2px; }
svg { display: block; width: calc(100% - var(--axis)); margin-left: var(--axis); overflow: visible; }
svg text { fill: var(--faint); font-size: 12px; }
svg line { stroke: var(--line); }
svg .limit { stroke: var(--ink); stroke-dasharray: 5 4; }
.allowed { fill: var(--allowed); background: var(--allowed); }
.refused { fill: var(--refused); background: var(--refused); }
.counted { fill: var(--counted); background: var(--counted); }
.carried { fill: var(--carried); background: var(--carried); }
@media (max-width: 1000px) { svg .minor { display: none; } }
@media (max-width: 700px) {
  body { padding: 12px; }
  .wide { min-width: 0; }
  .stacks tr:first-child { display: none; }
  .stacks tr { display: block; padding: 6px 0; border-top: 1px solid var(--line); }
  .stacks td { display: grid; grid-template-columns: 7em minmax(0, 1fr); padding: 0; border: 0; text-align: left; white-space: normal; overflow-wrap: anywhere; }
  .stacks td:first-child { font-weight: 600; }
  .stacks td::before { content: attr(data-heading); color: var(--faint); font-weight: 400; }
}
`;
