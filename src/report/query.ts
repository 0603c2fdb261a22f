import type { SortKey } from '../sql/syntax.js';
import { type Context, type Relation, readsOf, remembering, type Surroundings } from './context.js';
import { warnOfCasing } from './letter-case.js';
import { REPORT_LIMITS, spelt } from './limits.js';
import { sorted } from './ordering.js';
import { combine } from './relational.js';
import { suggest } from './scope.js';
import { outputIndex, planSelect } from './select.js';
import type { Body, Query, SetOperation } from './syntax.js';

export function planQuery({ ctes, body, orderBy, limit, offset }: Query, around: Surroundings): Relation {
  const surroundings = ctes.reduce(withCte, around);
  const relation = planBody(body, orderBy, surroundings);
  return { ...relation, rows: () => relation.rows().slice(offset, offset + limit) };
}

function withCte(surroundings: Surroundings, { name, columns, query }: Query['ctes'][number]): Surroundings {
  const relation = planQuery(query, surroundings);
  if (columns.length > relation.headings.length) {
    throw surroundings.context.error(name, `expected at most ${relation.headings.length} names for its columns`);
  }
  const headings = relation.headings.map((heading, i) => ({
    name: columns[i]?.text ?? heading.name,
    types: heading.types,
    casing: heading.casing,
  }));
  const named = { headings, reads: relation.reads, rows: remembering(relation, relation.rows) };
  return { ...surroundings, tables: new Map(surroundings.tables).set(name.text, named) };
}

function planBody(body: Body, orderBy: readonly SortKey[], surroundings: Surroundings): Relation {
  if (body.kind === 'select') return planSelect(body, orderBy, surroundings);
  const relation = body.kind === 'nested' ? planQuery(body.query, surroundings) : planSetOperation(body, surroundings);
  return orderedByOutputs(relation, orderBy, surroundings.context);
}

function planSetOperation(operation: SetOperation, surroundings: Surroundings): Relation {
  const { context } = surroundings;
  const [left, right] = [planBody(operation.left, [], surroundings), planBody(operation.right, [], surroundings)];
  const keyword = operation.kind.toUpperCase();
  if (left.headings.length !== right.headings.length) {
    const counts = `${left.headings.length} and ${right.headings.length}`;
    throw context.error(operation, `expected as many columns on each side of ${keyword}, but found ${counts}`);
  }
  const headings = left.headings.map((heading, i) => {
    const types = right.headings[i]?.types ?? 0;
    if (heading.types && types && heading.types !== types && operation.kind !== 'union') {
      context.warn(`the sides of ${keyword} differ in the type of ${heading.name}, and different types never match`);
    }
    if (operation.kind !== 'union' || !operation.all) warnOfCasing(heading.casing, right.headings[i]?.casing, context);
    return { ...heading, types: heading.types | types };
  });
  return {
    headings,
    reads: readsOf([left, right]),
    rows() {
      const [a, b] = [left.rows(), right.rows()];
      context.budget.spend((a.length + b.length) * (operation.kind === 'union' && operation.all ? 1 : headings.length));
      const rows = combine(operation, a, b);
      if (rows.length <= REPORT_LIMITS.rows) return rows;
      const problem = `this ${keyword} gives over ${spelt(REPORT_LIMITS.rows)} rows`;
      throw context.tooMuch(operation, problem, 'Filter or group each side first.');
    },
  };
}

function orderedByOutputs(relation: Relation, orderBy: readonly SortKey[], context: Context): Relation {
  const order = orderBy.map((key) => {
    const index = outputIndex(key.expression, relation.headings, context);
    if (index >= 0) return { ...key, index };
    const names = relation.headings.map(({ name }) => name);
    const advice = suggest(context.show(key.expression), names, 'outputs');
    throw context.error(key.expression, 'expected the name or the position of an output', advice);
  });
  return { ...relation, rows: () => sorted(relation.rows(), order) };
}
