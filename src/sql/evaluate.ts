import type { Attributes } from '../base/value.js';
import { spend, weightOf } from './effort.js';
import { invoke } from './functions.js';
import { LikePattern } from './like.js';
import { OPERATORS, test } from './operators.js';
import type { Expression, Node } from './syntax.js';
import { type Datum, elementsOf, typeOf } from './values.js';

export type Row = Pick<Attributes, 'get'>;

/** Call it under `withinEffort`: running out of steps is the only way that it fails. */
export type Evaluator = (row: Row) => Datum;

/** The name under which an aggregate's result is looked up, in the row given to the expression around it. */
export function resultName(aggregate: Node<'aggregate'>): string {
  return `aggregate at ${aggregate.start}`;
}

export function compile(node: Expression): Evaluator {
  switch (node.kind) {
    case 'literal':
      return () => node.value;
    case 'name':
    case 'aggregate': {
      const name = node.kind === 'name' ? node.name : resultName(node);
      return (row) => row.get(name) ?? null;
    }
    case 'logic': {
      const operands = node.operands.map(compile);
      const decisive = node.operator === 'or';
      return (row) =>
        connect(decisive, operands, (operand) => {
          spend(1);
          return operand(row);
        });
    }
    case 'not': {
      const operand = compile(node.operand);
      return (row) => {
        const value = operand(row);
        return typeof value === 'boolean' ? !value : null;
      };
    }
    case 'is': {
      const operand = compile(node.operand);
      return (row) => operand(row) === node.value;
    }
    case 'compare': {
      const [left, right] = [compile(node.left), compile(node.right)];
      return (row) => test(node.operator, left(row), right(row));
    }
    case 'quantified':
      return compileQuantified(node);
    case 'in':
      return compileIn(node);
    case 'between': {
      const [operand, low, high] = [compile(node.operand), compile(node.low), compile(node.high)];
      return (row) => {
        const value = operand(row);
        return connect(false, [test('>=', value, low(row)), test('<=', value, high(row))], (verdict) => verdict);
      };
    }
    case 'like':
      return compileLike(node);
    case 'chain':
      return compileChain(node);
    case 'call': {
      const args = node.args.map(compile);
      return (row) =>
        invoke(
          node.callee,
          args.map((arg) => arg(row)),
        );
    }
    case 'case':
      return compileCase(node);
  }
}

/** Three-valued OR when `decisive` is true, and AND when it is false. Whatever is not a boolean is unknown. */
function connect<T>(decisive: boolean, items: readonly T[], verdictOf: (item: T) => Datum): boolean | null {
  let result: boolean | null = !decisive;
  for (const item of items) {
    const verdict = verdictOf(item);
    if (verdict === decisive) return decisive;
    if (verdict !== !decisive) result = null;
  }
  return result;
}

function compileQuantified(node: Node<'quantified'>): Evaluator {
  const [left, right] = [compile(node.left), compile(node.right)];
  return (row) => {
    const [value, list] = [left(row), right(row)];
    if (list === null) return null;
    return connect(node.quantifier === 'any', elementsOf(list), (element) => test(node.operator, value, element));
  };
}

function compileIn(node: Node<'in'>): Evaluator {
  const operand = compile(node.operand);
  const constants = new Set<Datum>();
  let constantTypes = 0;
  const others: Evaluator[] = [];
  for (const item of node.items) {
    if (item.kind === 'literal' && typeof item.value !== 'object') {
      constants.add(item.value);
      constantTypes |= typeOf(item.value);
    } else {
      others.push(compile(item));
    }
  }
  return (row) => {
    const value = operand(row);
    if (value === null) return null;
    spend(weightOf(value));
    if (constants.has(value)) return true;
    const verdict = connect(true, others, (other) => test('=', value, other(row)));
    return verdict === false && constantTypes & ~typeOf(value) ? null : verdict;
  };
}

/** The pattern of a LIKE, if it is written out. */
export function constantPattern(node: Node<'like'>): LikePattern | undefined {
  const { pattern } = node;
  return pattern.kind === 'literal' && typeof pattern.value === 'string'
    ? new LikePattern(pattern.value, node)
    : undefined;
}

function compileLike(node: Node<'like'>): Evaluator {
  const [operand, pattern] = [compile(node.operand), compile(node.pattern)];
  const constant = constantPattern(node);
  return (row) => {
    const [text, source] = [operand(row), pattern(row)];
    if (typeof text !== 'string' || typeof source !== 'string') return null;
    return (constant ?? new LikePattern(source, node)).matches(text);
  };
}

function compileChain(node: Node<'chain'>): Evaluator {
  const first = compile(node.first);
  const steps = node.steps.map((step) => ({ apply: OPERATORS[step.operator], operand: compile(step.operand) }));
  return (row) => {
    let result = first(row);
    for (const { apply, operand } of steps) {
      if (result === null) break;
      const value = operand(row);
      result = value === null ? null : apply(result, value);
    }
    return result;
  };
}

function compileCase(node: Node<'case'>): Evaluator {
  const subject = node.subject ? compile(node.subject) : () => true;
  const branches = node.branches.map(({ when, result }) => ({ when: compile(when), result: compile(result) }));
  const otherwise = compile(node.otherwise);
  return (row) => {
    const value = subject(row);
    return (branches.find(({ when }) => test('=', value, when(row)))?.result ?? otherwise)(row);
  };
}
