// That the built command runs at all. Its flags, output and errors are in integration/commands.test.ts.
import { expect, test } from 'vitest';
import { logLine, slotgate } from '../../support/cli.js';

const log = logLine('192.0.2.1', 0).repeat(3) + logLine('192.0.2.1', 1, { path: '/a.css' });

test('replay reads a file', () => {
  expect(slotgate('replay log --limit 3 --json', { log }).json).toMatchObject({ requests: 4, refused: 1 });
});

test('suggest reads standard input', () => {
  expect(slotgate('suggest', {}, log).stdout).toMatch(/^4 requests from 1 client\.\n.*\n1 was for static files/);
});
