import { expect, test } from 'vitest';
import { withinEffort } from '../../src/sql/effort.js';
import { compile } from '../../src/sql/evaluate.js';
import { parsePredicate } from '../../src/sql/parse-statement.js';
import { row, times } from './helpers.js';

test.each([
  ['a', ' OR ', 1],
  ['a', ' + ', 2],
  ['a', ' | ', 16],
  ['ROUND(a)', ' OR ', 32],
])('%s joined by "%s" counts toward the steps after which a router stops', (operand, operator, stepsEach) => {
  const evaluate = compile(parsePredicate(`(${times(101, () => operand).join(operator)}) IS NULL`));
  const isAfforded = (steps) => withinEffort(() => evaluate(row({ a: 1 })) !== null, false, steps);
  expect([isAfforded(99 * stepsEach), isAfforded(200 * stepsEach)]).toEqual([false, true]);
});
