// What installing an aggregation and installing a filter have in common.
import { LimitError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Directory } from './directory.js';
import { signRecord } from './record-format.js';
import type { QueryRecord } from './records.js';

type Slot = Pick<QueryRecord, 'isFilter' | 'name' | 'zone'>;

export function checkRoomFor({ context }: Directory, { isFilter, name, zone }: Slot): void {
  const others = context.tables.root.queries.filter(
    (other) => other.sql !== null && (other.isFilter !== isFilter || other.name !== name || other.zone !== zone),
  );
  if (others.length >= LIMITS.aggregations) {
    throw new LimitError(
      `a fleet has at most ${LIMITS.aggregations} installed aggregations and filters: remove one first`,
    );
  }
}

/** Puts the record on disk and in the root's table. Spreading it is left to the caller. */
export function writeQuery({ context, memory }: Directory, fields: Slot & Pick<QueryRecord, 'sql'>): void {
  const { tables, credentials, world } = context;
  const counter = 1 + Math.max(0, ...tables.root.queries.map((query) => query.counter));
  const record = signRecord(credentials.signer, { kind: 'query', counter, ...fields }, world.clock.now());
  memory.keepQuery(record);
  tables.put([record]);
}

/** Signs again what this host has installed under an earlier certificate, so that it outlasts that one's authority. */
export async function resignQueries({ context, barrier }: Directory): Promise<void> {
  const { tables, credentials, world } = context;
  const { path, issue, rights } = credentials.signer.member;
  const earlier = tables.root.queries.filter(({ signer }) => signer.path === path && signer.issue < issue);
  if (earlier.length === 0 || !rights.has('admin')) return;
  const resign = ({ isFilter, name, zone, counter, sql }: QueryRecord): QueryRecord =>
    signRecord(credentials.signer, { kind: 'query', isFilter, name, zone, counter, sql }, world.clock.now());
  tables.put(earlier.map(resign));
  await barrier.announce(0);
}
