#!/usr/bin/env node
import { createRequire } from 'node:module';
import { COMMANDS } from './commands.js';
import { print } from './output.js';
import { printable } from './terminal.js';
import { AdvisedError, USAGE, UsageError } from './usage.js';

async function main([name, ...args]: string[]): Promise<void> {
  const command = COMMANDS.get(name ?? '');
  if ([name, ...args].some((arg) => arg === '--help' || arg === '-h') || name === 'help' || name === undefined)
    await print(USAGE);
  else if (name === '--version') await print(createRequire(import.meta.url)('slotgate/package.json').version);
  else if (command) await command(args);
  else throw new UsageError(`there is no command ${name}; use ${[...COMMANDS.keys()].join(', ')}`);
}

// Progress and errors have nowhere else to go.
process.stderr.on('error', () => {});

main(process.argv.slice(2)).catch((error: NodeJS.ErrnoException) => {
  const isBadFlag = error.code?.startsWith('ERR_PARSE_ARGS') === true;
  const cause = isBadFlag ? error.message.split(/\.\s/)[0] : error.message.replace(/^slotgate: /, '');
  const isUsage = isBadFlag || error instanceof UsageError;
  const advice = error instanceof AdvisedError ? `\n${error.advice}` : '';
  console.error(printable(`slotgate: ${cause}${isUsage ? '. See slotgate --help.' : ''}`) + advice);
  // Other logs may still be open, standard input among them.
  process.stderr.write('', () => process.exit(isUsage ? 2 : 1));
});
