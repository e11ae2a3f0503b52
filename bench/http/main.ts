// npm run bench:http [-- --refusals [--rounds N]]
import { parseArgs } from 'node:util';
import { compareRefusals } from './refusals.js';

const { values } = parseArgs({ options: { refusals: { type: 'boolean' }, rounds: { type: 'string', default: '5' } } });
if (!/^[1-9]\d{0,2}$/.test(values.rounds)) throw new Error(`--rounds is ${values.rounds}; use a number from 1 to 999.`);
if (values.refusals) await compareRefusals(Number(values.rounds));
else await import('./admissions.js');
process.exit();
