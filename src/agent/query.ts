// `query` as users call it.

import { copyOf } from '../base/attributes.js';
import { UnreachableError, UsageError } from '../base/errors.js';
import { parsePath, ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { liveQueryOf } from '../cast/live-queries.js';
import { summaryOfTable } from '../directory/table-summary.js';
import type { QueryOptions, QueryResult } from './api.js';
import type { Parts } from './assembly.js';
import { STRANDED } from './receipt.js';

export async function query(
  { queries, directory }: Parts,
  sql: string,
  options: QueryOptions,
  deadline: Deadline,
): Promise<QueryResult> {
  if (typeof sql !== 'string') throw new UsageError('a query is SQL text, such as "SELECT COUNT(*) FROM hosts"');
  const { tables, catalog } = directory.context;
  const compiled = liveQueryOf(sql);
  const zone = parsePath(options.zone ?? ROOT);
  await directory.caughtUp(deadline);
  const part = await queries.run(compiled, zone, deadline);

  const unreachable = directory.isStranded ? [ROOT] : [...part.unreachable];
  const ofZones = new Set(catalog.queries.flatMap(({ aggregation }) => aggregation.outputs));
  const warnings = directory.isStranded ? [STRANDED] : compiled.warnings(summaryOfTable(tables.root), ofZones);
  // A misspelt zone must not pass for an empty result.
  if (part.hosts + unreachable.length + part.absent.length === 0)
    await directory.browser.find(zone, deadline).catch(unlessUnreachable);
  const { columns, rows } = compiled.finish(part.state);
  return {
    columns,
    // Some of the values are this host's own attributes.
    rows: rows.map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value && copyOf(value)])),
    ),
    complete: unreachable.length === 0,
    unreachable,
    absent: [...part.absent],
    warnings,
  };
}

function unlessUnreachable(error: unknown): void {
  if (!(error instanceof UnreachableError)) throw error;
}
