// Holds this version to the first release. `record.ts` made the fixtures.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createLimiter, stringifyOptions } from '../../engine/index.js';
import { FIXTURES, player } from './calls.js';
import { breakingChanges } from './compare-types.js';
import { describePackage, entriesOf } from './describe-types.js';

const fixture = (name) => JSON.parse(readFileSync(`${FIXTURES}/${name}.json`, 'utf8'));
const released = fixture('exports');

test.each(fixture('decisions'))('decides as the release did: $name', ({ options, calls }) => {
  const play = player(createLimiter(options ?? fixture('options')));
  for (const [step, [call, result]] of calls.entries())
    expect(play(call), `${step}: ${JSON.stringify(call)}`).toEqual(result);
});

test("the release's options file uses every option, and is written back whole", () => {
  const options = fixture('options');
  const used = new Set(JSON.stringify(options).match(/\w+(?=":)/g));
  const { types } = released.entries['.'];
  const names = ['LimiterOptions', 'CostOptions', 'BanOptions', 'QueueOptions', 'ResponseOptions', 'RegExpData']
    .flatMap((type) => Object.keys(types[type].members))
    .map((name) => name.replace('?', ''));
  expect(names.filter((name) => !used.has(name))).toEqual(['onEvent']);
  expect(JSON.parse(stringifyOptions(options))).toEqual(options);
});

test.each(Object.keys(released.entries))('the entry %s exports the functions that it did', async (name) => {
  const module = await import(entriesOf('.').find(({ entry }) => entry === name).source);
  for (const value of Object.keys(released.entries[name].values)) expect(module[value], value).toBeTypeOf('function');
});

test("programs written against the release's types still compile", () => {
  expect(breakingChanges(released, describePackage('.'))).toEqual([]);
});

describe('the comparison of types', () => {
  const changesAfter = (edit) => {
    const changed = structuredClone(released);
    edit(Object.assign({}, ...Object.values(changed.entries).map(({ types }) => types)), changed);
    return breakingChanges(released, changed);
  };
  const method = (type, name) => type.members[name].calls[0];
  const hook = (type, name) => type.members[`${name}?`].union.find((part) => part.calls).calls[0];
  const orNull = (type) => ({ union: [type, 'null'] });

  test.each([
    ['a new option', (t) => Object.assign(t.RuleOptions.members, { 'hold?': 'string' })],
    ['a new method', (t) => Object.assign(t.Limiter.members, { clear: { calls: [{ takes: [], returns: 'void' }] } })],
    ['a new reason', (t) => [t.Reason, t.Decision.members.reason].map(({ union }) => union.push('"overload"'))],
    ['a new event', (t) => t.LimiterEvent.union.push({ exported: 'OverloadEvent' })],
    ['a wider parameter', (t) => Object.assign(method(t.Limiter, 'ban').takes[0], { type: orNull('string') })],
    ['a wider option', (t) => t.RequestDetails.members['cost?'].union.push({ index: 'number' })],
    ["a hook's second argument", (t) => hook(t.HttpOptions, 'skip').takes.push({ type: 'string' })],
  ])('accepts %s', (_, edit) => {
    expect(changesAfter(edit)).toEqual([]);
  });

  test.each([
    ['. Usage: is gone', (_, all) => delete all.entries['.'].types.Usage],
    ['./koa: lost require', (_, all) => all.entries['./koa'].conditions.pop()],
    ['. RuleOptions.carry: is gone', (t) => delete t.RuleOptions.members['carry?']],
    ['. BanOptions.paths: is now required', (t) => Object.assign(t.BanOptions.members, { paths: 'string' })],
    ['. Duration: lost number', (t) => Object.assign(t.Duration, { union: ['string'] })],
    ['. Reason: lost "ban"', (t) => t.Reason.union.splice(t.Reason.union.indexOf('"ban"'), 1)],
    ['. Decision.count: may be null', (t) => Object.assign(t.Decision.members, { count: orNull('number') })],
    ['. Limiter.ban(2): is gone', (t) => method(t.Limiter, 'ban').takes.pop()],
    ['. Limiter.stats(0): is now required', (t) => delete method(t.Limiter, 'stats').takes[0].optional],
    ['. Limiter.metrics(): may be null', (t) => Object.assign(method(t.Limiter, 'metrics'), { returns: 'null' })],
    ['./node HttpOptions.load(): lost number', (t) => Object.assign(hook(t.HttpOptions, 'load'), { returns: 'null' })],
    [
      'hono ContextVariableMap slotgate: is gone',
      (_, all) => delete all.augmentations['hono ContextVariableMap slotgate'],
    ],
  ])('finds that %s', (change, edit) => {
    expect(changesAfter(edit)).toEqual([change]);
  });
});
