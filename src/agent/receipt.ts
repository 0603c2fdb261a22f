// From the options of `send` to an audience, and from its tally to a receipt.
import { LimitError, UsageError } from '../base/errors.js';
import { isWithin, parsePath, ROOT } from '../base/path.js';
import { type Audience, predicateOf } from '../cast/selector.js';
import type { Tally } from '../cast/tally.js';
import { checkTopic } from '../cast/topic.js';
import type { Directory } from '../directory/directory.js';
import type { Table } from '../directory/table.js';
import { summaryOfTable } from '../directory/table-summary.js';
import type { Predicate } from '../sql/index.js';
import { MAX_TARGETS } from '../transport/batch.js';
import type { Receipt, SendOptions } from './api.js';

const MAX_TARGET_BYTES = 900_000;
const MAX_NAMED_TARGETS = 10;

export function parseWhere(where: string | undefined): Predicate | undefined {
  if (where === undefined) return undefined;
  if (typeof where !== 'string') throw new UsageError(`"where" is SQL text, such as "role = 'web'"`);
  return predicateOf(where);
}

export function parseAudience({ where, zone, to, topic }: SendOptions): Audience {
  parseWhere(where);
  if (topic !== undefined) checkTopic(topic);
  const targets = to === undefined ? null : [...new Set([to].flat().map(parsePath))];
  if (targets && (targets.length > MAX_TARGETS || targets.join().length > MAX_TARGET_BYTES)) {
    throw new LimitError(`a message names at most ${MAX_TARGETS} hosts; for more, use a predicate`);
  }
  return { where: where ?? null, zone: zone === undefined ? ROOT : parsePath(zone), to: targets, topic: topic ?? null };
}

/** Likely mistakes in a predicate, going by the summary of the whole fleet. */
export function predicateWarnings(predicate: Predicate | undefined, root: Table): string[] {
  return predicate?.warnings(summaryOfTable(root)) ?? [];
}

export function receiptOf(tally: Tally & { readonly id: string }, audience: Audience, directory: Directory): Receipt {
  const { isStranded, context } = directory;
  const unreachable = isStranded ? [ROOT] : [...tally.unreachable];
  return {
    id: tally.id,
    delivered: tally.delivered,
    hosts: [...tally.hosts],
    unreachable,
    absent: [...tally.absent],
    skipped: [...tally.skipped],
    complete: unreachable.length === 0,
    warnings: isStranded
      ? ['this agent has not found its fleet: no join address has answered yet']
      : [
          ...predicateWarnings(parseWhere(audience.where ?? undefined), context.tables.root),
          ...scopeWarnings(tally, audience),
        ],
    ...(tally.truncated && { truncated: true }),
  };
}

/** With nothing else to rule hosts out, a zone or a named host that the tally does not mention does not exist. */
function scopeWarnings(tally: Tally, { where, topic, zone, to }: Audience): string[] {
  if (where !== null || topic !== null || tally.truncated) return [];
  const missing = [...tally.unreachable, ...tally.absent];
  if (!to) return tally.delivered + missing.length === 0 ? [`there is no zone ${zone}`] : [];
  const reached = new Set(tally.hosts);
  const unknown = to.filter((path) => !reached.has(path) && !missing.some((other) => isWithin(path, other)));
  return unknown
    .slice(0, MAX_NAMED_TARGETS)
    .map((path) => `there is no host ${path}${zone === ROOT ? '' : ` in ${zone}`}`);
}
