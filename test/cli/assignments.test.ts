import { expect, test } from 'vitest';
import { LimitError, UsageError } from '../../src/base/errors.js';
import { parseAssignments } from '../../src/cli/assignments.js';

function parse(...words) {
  const warnings = [];
  return { attributes: parseAssignments(words, (warning) => warnings.push(warning)), warnings };
}

test.each([
  ['8', 8],
  ['-0.5', -0.5],
  ['true', true],
  ['"8"', '8'],
  ['["a","1.10",2]', ['a', '1.10', 2]],
  ['[]', []],
  ['web', 'web'],
  ['', ''],
  ['a=b', 'a=b'],
  ['1.2.3', '1.2.3'],
  ['0x10', '0x10'],
  ['True', 'True'],
  ["it's $(x)", "it's $(x)"],
])('k=%s is %j', (text, value) => {
  expect(parse(`K=${text}`)).toEqual({ attributes: { k: value }, warnings: [] });
});

test.each(['1.10', '007', '12345678901234567890', '10000000000000000000', '1e3', '+31', '-0', '1e999'])(
  '%s stays text, and the user is told',
  (text) => {
    expect(parse(`k=${text}`)).toEqual({
      attributes: { k: text },
      warnings: [expect.stringContaining(`${text} stays text`)],
    });
  },
);

test('a number keeps its spelling inside a list too', () => {
  expect(parse('k=[1.10,2]')).toEqual({ attributes: { k: ['1.10', 2] }, warnings: [expect.stringContaining('1.10')] });
});

test('a list whose quotes the shell ate is text, with advice', () => {
  expect(parse('k=[a,b]')).toEqual({ attributes: { k: '[a,b]' }, warnings: [expect.stringContaining('["a","b"]')] });
});

test("names that mean something to JavaScript's objects are ordinary", () => {
  expect(Object.entries(parse('__proto__=1', 'constructor=2').attributes)).toEqual([
    ['__proto__', 1],
    ['constructor', 2],
  ]);
});

test.each([[['role']], [['=web']], [['k=null']], [['k={"a":1}']], [['k=[[1]]']], [['k=1', 'K=2']], [['uptime=1']]])(
  '%j is refused',
  (words) => {
    expect(() => parse(...words)).toThrow(UsageError);
  },
);

test("the limit on a host's attributes applies", () => {
  expect(() => parse(`k=${'x'.repeat(17_000)}`)).toThrow(LimitError);
});
