// Installs and removes named filters. The caller has checked the admin right; so will every other agent.
import { NotFoundError, UsageError } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { compilePredicate } from '../sql/index.js';
import type { Catalog, NamedFilter } from './catalog.js';
import type { Missed } from './context.js';
import type { Directory } from './directory.js';
import { parseQueryName } from './installer.js';
import { checkRoomFor, writeQuery } from './query-record.js';
import { summaryOfTable } from './table-summary.js';

const MAX_NAMES_SHOWN = 10;
const LAGS_BEHIND_THE_CLOCK =
  'hosts check a filter every 5 s, so one that becomes true as time passes can miss a host for that long; "where" has no such delay';

export async function installFilter(
  directory: Directory,
  name: string,
  sql: string,
  deadline: Deadline,
): Promise<{ missed: Missed; warnings: string[] }> {
  const slot = { isFilter: true, name: parseQueryName(name, 'a filter'), zone: ROOT };
  if (typeof sql !== 'string') throw new UsageError('a filter is SQL text, such as "load > cpus"');
  const { names, warnings: review } = compilePredicate(sql);
  if (names.has('this')) throw new UsageError('a filter is about a host alone, and cannot look at the message');
  checkRoomFor(directory, slot);
  const warnings = review(summaryOfTable(directory.context.tables.root));
  if (names.has('uptime') || names.has('host_uptime')) warnings.push(LAGS_BEHIND_THE_CLOCK);
  writeQuery(directory, { ...slot, sql });
  return { missed: await directory.settleFilters(deadline), warnings };
}

export function removeFilter(directory: Directory, name: string, deadline: Deadline): Promise<Missed> {
  const filter = findFilter(directory.context.catalog, name);
  writeQuery(directory, { isFilter: true, name: filter.name, zone: ROOT, sql: null });
  return directory.settleFilters(deadline);
}

export function findFilter({ filters }: Catalog, text: string): NamedFilter {
  const name = parseQueryName(text, 'a filter');
  const found = filters.find((filter) => filter.name === name);
  if (found) return found;
  const known = filters.slice(0, MAX_NAMES_SHOWN).map((filter) => filter.name);
  throw new NotFoundError(
    `no filter is named "${name}"; ${known.length > 0 ? `there is ${known.join(', ')}` : 'none is installed'}`,
  );
}
