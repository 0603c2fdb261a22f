import type { Span } from './diagnostics.js';
import type { SqlFunction } from './functions.js';
import type { Comparison, Operator } from './operators.js';
import type { Datum } from './values.js';

/** Runs of one precedence (`logic`, `chain`) are flat, so a tree is only as deep as its text is nested. */
export type Expression = Span &
  (
    | { readonly kind: 'literal'; readonly value: Datum }
    | { readonly kind: 'name'; readonly name: string }
    | { readonly kind: 'logic'; readonly operator: 'and' | 'or'; readonly operands: readonly Expression[] }
    | { readonly kind: 'not'; readonly operand: Expression }
    | { readonly kind: 'is'; readonly operand: Expression; readonly value: boolean | null }
    | ({ readonly kind: 'compare' } & Compared)
    | ({ readonly kind: 'quantified'; readonly quantifier: 'any' | 'all' } & Compared)
    | { readonly kind: 'in'; readonly operand: Expression; readonly items: readonly Expression[] }
    | { readonly kind: 'between'; readonly operand: Expression; readonly low: Expression; readonly high: Expression }
    | ({ readonly kind: 'like'; readonly operand: Expression; readonly pattern: Expression } & LikeOptions)
    | { readonly kind: 'chain'; readonly first: Expression; readonly steps: readonly Step[] }
    | { readonly kind: 'call'; readonly callee: SqlFunction; readonly args: readonly Expression[] }
    | ({ readonly kind: 'case'; readonly subject: Expression | undefined } & Branches)
    | ({ readonly kind: 'aggregate' } & AggregateCall)
  );

export type Node<Kind extends Expression['kind']> = Extract<Expression, { kind: Kind }>;

interface Compared {
  readonly operator: Comparison;
  readonly left: Expression;
  readonly right: Expression;
}

interface Branches {
  readonly branches: readonly { readonly when: Expression; readonly result: Expression }[];
  readonly otherwise: Expression;
}

export interface LikeOptions {
  readonly ignoreCase: boolean;
  /** One character, or none. */
  readonly escape: string;
}

/** A cast is the operator `::` with the type's name as a text operand. */
export interface Step {
  readonly operator: Operator;
  readonly operand: Expression;
}

export const AGGREGATE_NAMES = [
  'count',
  'sum',
  'avg',
  'min',
  'max',
  'bool_and',
  'bool_or',
  'bit_and',
  'bit_or',
  'first',
  'random',
  'union',
  'intersection',
  'bloom_union',
] as const;

/** `simplify` is written `SIMPLIFY(FOLD(x, or))`. */
export type AggregateName = (typeof AGGREGATE_NAMES)[number] | 'simplify';

export interface AggregateCall {
  readonly name: AggregateName;
  /** TRUE for `COUNT(*)`. */
  readonly argument: Expression;
  readonly distinct: boolean;
  /** The n of FIRST and RANDOM; otherwise 0. */
  readonly count: number;
  readonly orderBy: readonly SortKey[];
  readonly filter: Expression | undefined;
  /** Only in a report: the aggregate that is given all the values, in the order in which FIRST would take them. */
  readonly wholeGroup?: { readonly name: string; readonly constant: string | number | undefined };
}

export interface SortKey {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nulls: 'first' | 'last' | undefined;
}

export interface Select {
  readonly items: readonly { readonly expression: Expression; readonly alias: (Span & { text: string }) | undefined }[];
  readonly source: 'hosts' | 'children';
  readonly where: Expression | undefined;
  readonly orderBy: readonly SortKey[];
}

export function childrenOf(node: Expression): readonly Expression[] {
  switch (node.kind) {
    case 'literal':
    case 'name':
      return [];
    case 'logic':
      return node.operands;
    case 'not':
    case 'is':
      return [node.operand];
    case 'compare':
    case 'quantified':
      return [node.left, node.right];
    case 'in':
      return [node.operand, ...node.items];
    case 'between':
      return [node.operand, node.low, node.high];
    case 'like':
      return [node.operand, node.pattern];
    case 'chain':
      return [node.first, ...node.steps.map((step) => step.operand)];
    case 'call':
      return node.args;
    case 'case':
      return [
        ...(node.subject ? [node.subject] : []),
        ...node.branches.flatMap(({ when, result }) => [when, result]),
        node.otherwise,
      ];
    case 'aggregate':
      return [node.argument, ...node.orderBy.map((key) => key.expression), ...(node.filter ? [node.filter] : [])];
  }
}

/** Parents before their children, which are left out where `enter` says no. */
export function nodesOf(roots: readonly Expression[], enter: (node: Expression) => boolean = () => true): Expression[] {
  const nodes: Expression[] = [];
  const visit = (node: Expression): void => {
    nodes.push(node);
    if (enter(node)) childrenOf(node).forEach(visit);
  };
  roots.forEach(visit);
  return nodes;
}

export function namesOf(roots: readonly Expression[]): Set<string> {
  return new Set(nodesOf(roots).flatMap((node) => (node.kind === 'name' ? [node.name] : [])));
}
