// From a tally to a receipt, with warnings of likely mistakes.
import { isWithin, parentOf, ROOT } from '../base/path.js';
import { type Audience, predicateOf } from '../cast/selector.js';
import type { Tally } from '../cast/tally.js';
import { leadingRows } from '../directory/aggregate.js';
import type { Directory } from '../directory/directory.js';
import { knownPeersOf, peersNamed } from '../directory/row.js';
import type { Table } from '../directory/table.js';
import { summaryOfTable } from '../directory/table-summary.js';
import type { Tables } from '../directory/tables.js';
import type { Predicate } from '../sql/index.js';
import type { Receipt } from './api.js';

const MAX_NAMED_TARGETS = 10;

export const STRANDED = 'this agent has not found its fleet: no join address has answered yet';

/** Likely mistakes in a predicate, going by the summary of the whole fleet. */
export function predicateWarnings(predicate: Predicate | undefined, root: Table): string[] {
  return predicate?.warnings(summaryOfTable(root)) ?? [];
}

export function receiptOf(tally: Tally & { readonly id: string }, audience: Audience, directory: Directory): Receipt {
  const { isStranded, context } = directory;
  const unreachable = isStranded ? [ROOT] : [...tally.unreachable];
  const unknown = isStranded ? [] : unknownScope(tally, audience);
  return {
    id: tally.id,
    delivered: tally.delivered,
    hosts: [...tally.hosts],
    unreachable,
    absent: [...tally.absent],
    skipped: [...tally.skipped],
    complete: unreachable.length === 0,
    warnings: isStranded
      ? [STRANDED]
      : [
          ...predicateWarnings(audience.where === null ? undefined : predicateOf(audience.where), context.tables.root),
          ...zoneWarnings(audience, directory),
          ...unknown.slice(0, MAX_NAMED_TARGETS).map((path) => noSuch(path, audience, context.tables)),
        ],
    ...(audience.to && unknown.length > 0 && { unknown }),
    ...(tally.truncated && { truncated: true }),
  };
}

/** Of what `zoneWhere` and `routers` expect of zones, that which no top-level zone has. */
function zoneWarnings({ zoneWhere, routers }: Audience, { context }: Directory): string[] {
  if (zoneWhere === null && routers === null) return [];
  const zones = leadingRows(context.tables.root).filter(({ kind }) => kind === 'zone');
  if (zones.length === 0) return [];
  const outputs = context.catalog.queries.flatMap(({ aggregation }) => aggregation.outputs);
  const warnings = [...(zoneWhere === null ? [] : predicateOf(zoneWhere).names)]
    .filter((name) => !['path', 'name', 'this', 'this topic', ...outputs].includes(name))
    .map(
      (name) => `zones have no attribute "${name}": install an aggregation with an output AS ${name}, or use "where"`,
    );
  if (routers !== null && zones.every((row) => peersNamed(row.attributes, routers, knownPeersOf(row)).length === 0)) {
    warnings.push(`"${routers}" names no host by path or address in any top-level zone, so the usual routers stood in`);
  }
  return warnings;
}

/** With nothing else to rule hosts out, a zone or a named host that the tally does not mention does not exist. */
function unknownScope(tally: Tally, { where, zoneWhere, filter, topic, zone, to }: Audience): string[] {
  if ((where ?? zoneWhere ?? filter ?? topic) !== null || tally.truncated) return [];
  const missing = [...tally.unreachable, ...tally.absent];
  if (!to) return tally.delivered + missing.length === 0 ? [zone] : [];
  const reached = new Set(tally.hosts);
  return to.filter((path) => !reached.has(path) && !missing.some((other) => isWithin(path, other)));
}

/** An agent knows only the children of its own zones, so a zone further away gets the plain message. */
function noSuch(path: string, { zone, to }: Audience, tables: Tables): string {
  if (!to) return `there is no zone ${path}`;
  const isZone =
    tables.of(path) ?? tables.of(parentOf(path))?.liveRows.some((row) => row.path === path && row.kind === 'zone');
  if (isZone) return `${path} is a zone, and "to" takes hosts: use "zone"`;
  return `there is no host ${path}${zone === ROOT ? '' : ` in ${zone}`}`;
}
