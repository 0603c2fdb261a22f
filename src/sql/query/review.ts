import { ABSENT } from '../domain.js';
import { columnOf, type Summary } from '../summary.js';
import { namesOf } from '../syntax.js';
import { NULL } from '../values.js';
import { Review } from '../warnings.js';
import type { Column } from './columns.js';
import { aggregatesIn } from './expressions.js';
import type { Statement } from './parse.js';
import type { Plan } from './plan.js';

/** `ofZones` are the names of the attributes that zones have. */
export function review(
  { text, source, where, having }: Statement,
  columns: readonly Column[],
  { groupBy, orderBy, aliases }: Plan,
  fleet: Summary,
  ofZones: ReadonlySet<string>,
): string[] {
  const found = new Review(text, fleet, new Set([...aliases, ...(source === 'children' ? ofZones : [])]));
  const values = [...[...columns, ...orderBy].map(({ expression }) => expression), ...groupBy];
  const conditions = [where?.condition, having].filter((condition) => condition !== undefined);
  const columnCalled = (name: string): number => columns.findIndex((column) => column.name.toLowerCase() === name);

  for (const name of namesOf([...values, ...conditions])) {
    if (aliases.has(name) || name === 'path' || name === 'name') continue;
    const onHosts = columnOf(fleet, name) !== ABSENT;
    const column = columns[columnCalled(name)]?.expression;
    if (ofZones.has(name)) {
      if (source === 'hosts' && !onHosts) found.warnOfName(name, `only zones have "${name}"; write FROM children`);
    } else if (onHosts) {
      if (source === 'children')
        found.warn(`zones have no attribute "${name}", so it is NULL for a child that is a zone`);
    } else if (column && !namesOf([column]).has(name)) {
      found.warnOfName(name, `no host has an attribute "${name}"; to use the column, repeat its expression`);
    }
  }
  for (const value of values) found.expression(value);
  for (const condition of conditions) found.condition(condition);

  for (const key of groupBy) {
    if (key.kind !== 'name') continue;
    const index = columnCalled(key.name);
    const column = columns[index]?.expression;
    if (column && column.kind !== 'name' && aggregatesIn([column]).length === 0) {
      found.warn(`GROUP BY ${key.name} means the attribute; for the column of that name, write GROUP BY ${index + 1}`);
    }
  }
  for (const { expression: key, descending, nulls } of [
    ...orderBy,
    ...aggregatesIn(values).flatMap((call) => call.orderBy),
  ]) {
    const lacking = key.kind === 'name' && (fleet.columns.get(key.name)?.types ?? 0) & NULL;
    if (lacking && descending && !nulls)
      found.warn(`NULL comes first in ${key.name} DESC, and some hosts lack it; add NULLS LAST`);
  }
  return found.warnings;
}
