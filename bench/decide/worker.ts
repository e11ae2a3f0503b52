// Runs the scenario named on the command line and prints its figures as JSON.
import process from 'node:process';
import { SCENARIOS } from './scenarios.js';

const [name, parameters] = process.argv.slice(2) as [keyof typeof SCENARIOS, string];
console.log(JSON.stringify(await SCENARIOS[name](JSON.parse(parameters))));
// Some contestants hold a timer per client.
process.exit(0);
