// From the options of `send` and `ask` to an audience.
import { LimitError, NotFoundError, UsageError } from '../base/errors.js';
import { parsePath, ROOT } from '../base/path.js';
import { type Audience, predicateOf } from '../cast/selector.js';
import { checkTopic } from '../cast/topic.js';
import type { Catalog } from '../directory/catalog.js';
import { findFilter } from '../directory/filters.js';
import { parseQueryName } from '../directory/installer.js';
import type { Predicate } from '../sql/index.js';
import { MAX_TARGETS } from '../transport/batch.js';
import type { SendOptions } from './api.js';

/** So that they fit in a header beside three predicates. */
const MAX_TARGET_BYTES = 800_000;

export const TARGET_OPTIONS: readonly string[] = ['where', 'zone', 'to', 'zoneWhere', 'filter', 'routers'];

export function parseWhere(where: string | null | undefined, option = 'where'): Predicate | undefined {
  if (where === undefined) return undefined;
  if (typeof where !== 'string') throw new UsageError(`"${option}" is SQL text, such as "role = 'web'"`);
  return predicateOf(where);
}

export function parseAudience(options: SendOptions, catalog: Catalog): Audience {
  const { where, zone, to, topic, zoneWhere, filter, routers } = options;
  parseWhere(where);
  parseWhere(zoneWhere, 'zoneWhere');
  if (topic !== undefined) checkTopic(topic);
  return {
    where: where ?? null,
    zone: zone === undefined ? ROOT : parsePath(zone),
    to: to === undefined ? null : parseTargets(to),
    topic: topic ?? null,
    zoneWhere: zoneWhere ?? null,
    filter: filter === undefined ? null : findFilter(catalog, filter).predicate.text,
    routers: routers === undefined ? null : routerOutput(catalog, routers),
  };
}

function parseTargets(to: string | readonly string[]): string[] {
  const targets = [...new Set([to].flat().map(parsePath))];
  if (targets.length > MAX_TARGETS || targets.join().length > MAX_TARGET_BYTES) {
    throw new LimitError(`a message names at most ${MAX_TARGETS} hosts; for more, use a predicate`);
  }
  return targets;
}

/** An output of that name, or else the only output of the aggregation of that name. */
function routerOutput({ queries }: Catalog, text: string): string {
  const name = parseQueryName(text, 'a set of routers');
  if (queries.some(({ aggregation }) => aggregation.outputs.includes(name))) return name;
  const [output, ...others] = queries.find((query) => query.name === name)?.aggregation.outputs ?? [];
  if (output === undefined) {
    throw new NotFoundError(
      `no aggregation or output is named "${name}"; install one such as SELECT FIRST(3, path) AS quiet ORDER BY load`,
    );
  }
  if (others.length > 0)
    throw new UsageError(`"${name}" has several outputs: name one of ${[output, ...others].join(', ')}`);
  return output;
}
