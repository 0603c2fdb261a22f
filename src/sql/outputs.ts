import { LimitError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { excerpt, pointAt, type Span, sqlError } from './diagnostics.js';
import { isAttributeName } from './summary.js';
import { childrenOf, type Expression, type Node, namesOf, nodesOf, type Select } from './syntax.js';

/** A column of an aggregation's result. */
export interface Output {
  readonly name: string;
  readonly expression: Expression;
  readonly aggregates: readonly Node<'aggregate'>[];
}

const MAX_AGGREGATES = LIMITS.attributes;

/** Checks that the query gives one row of named attributes. */
export function outputsOf(text: string, select: Select): Output[] {
  refuseAggregates(text, select.where ? [select.where] : [], 'in WHERE');
  refuseAggregates(
    text,
    select.orderBy.map((key) => key.expression),
    'in ORDER BY',
  );

  const outputs = new Map<string, Output>();
  let aggregateCount = 0;
  for (const { expression, alias } of select.items) {
    const aggregates = aggregatesOf(text, expression);
    if (!alias) {
      const advice = `Write ${excerpt(text, expression)} AS ${likelyName(expression, aggregates)}.`;
      throw sqlError(
        text,
        expression.end,
        'expected AS and a name: each output becomes an attribute of the zone',
        advice,
      );
    }
    checkName(text, alias, outputs);
    outputs.set(alias.text, { name: alias.text, expression, aggregates });
    aggregateCount += aggregates.length;
    if (outputs.size > LIMITS.attributes || aggregateCount > MAX_AGGREGATES) {
      const problem = `a query has at most ${LIMITS.attributes} outputs and ${MAX_AGGREGATES} aggregates`;
      throw new LimitError(pointAt(text, expression.start, problem));
    }
  }
  return [...outputs.values()];
}

function aggregatesOf(text: string, expression: Expression): Node<'aggregate'>[] {
  const outer = nodesOf([expression], (node) => node.kind !== 'aggregate');
  const bare = outer.find((node) => node.kind === 'name');
  if (bare) {
    const shown = excerpt(text, bare);
    const advice = `Write MIN(${shown}), MAX(${shown}), UNION(${shown}) or FIRST(1, ${shown}).`;
    throw sqlError(text, bare.start, `expected an aggregate: a zone has one row, and ${shown} differs by host`, advice);
  }
  const aggregates = outer.filter((node) => node.kind === 'aggregate');
  refuseAggregates(text, aggregates.flatMap(childrenOf), 'inside another');
  return aggregates;
}

export function refuseAggregates(
  text: string,
  roots: readonly Expression[],
  where: string,
  advice = 'Aggregates belong directly among the outputs, as in SELECT MAX(load) / AVG(load) AS skew.',
): void {
  const found = nodesOf(roots).find((node) => node.kind === 'aggregate');
  if (found) {
    throw sqlError(text, found.start, `expected a value of one row: an aggregate cannot stand ${where}`, advice);
  }
}

function checkName(text: string, alias: Span & { text: string }, taken: ReadonlyMap<string, Output>): void {
  const refuse = (why: string): never => {
    throw sqlError(text, alias.start, `expected another name than ${excerpt(text, alias)}: ${why}`);
  };
  if (!isAttributeName(alias.text))
    refuse(`use up to ${LIMITS.nameLength} letters, digits and "_", and no digit first`);
  if (alias.text === 'path' || alias.text === 'name') refuse('every zone has that attribute already');
  if (taken.has(alias.text)) refuse('an earlier output has it, and letter case is ignored');
}

function likelyName(expression: Expression, aggregates: readonly Node<'aggregate'>[]): string {
  const [attribute] = namesOf([expression]);
  const name = [aggregates[0]?.name, attribute].filter(Boolean).join('_');
  return isAttributeName(name) ? name : 'value';
}
