// Records in the agent's folder: signed bytes as they were, with their signer's certificates and their age.
import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import type { Shape } from '../wire/codec.js';
import { CHAIN } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { Context } from './context.js';
import { objectionTo, parseRecord } from './record-format.js';
import { ageMsOf, type DirectoryRecord } from './records.js';
import { MAX_TABLE_RECORDS } from './table.js';

const STORED = v.object({ chain: CHAIN, body: shapes.bytes, signature: shapes.signature, ageMs: shapes.natural });

export type StoredRecords = readonly v.InferOutput<typeof STORED>[];

export const STORED_RECORDS: Shape<StoredRecords> = shapes.list(STORED, MAX_TABLE_RECORDS * LIMITS.pathLevels);

export function packStored({ world }: Context, records: readonly DirectoryRecord[]): StoredRecords {
  const nowMs = world.clock.now();
  return records.map((record) => ({
    chain: record.signer.chain,
    body: record.body,
    signature: record.signature,
    ageMs: ageMsOf(record, nowMs),
  }));
}

/** `elapsedMs` have passed since they were packed. */
export function openStored(
  { credentials, world }: Context,
  stored: StoredRecords,
  elapsedMs: number,
): DirectoryRecord[] {
  const records = stored.flatMap(({ chain, body, signature, ageMs }) => {
    try {
      const signer = credentials.trust.admitSigner(chain);
      const record = parseRecord(signer, body, signature, world.clock.now() - ageMs - Math.max(0, elapsedMs));
      return signer.verify('record', body, signature) && !objectionTo(record) ? [record] : [];
    } catch {
      // Reported below, like a bad signature.
      return [];
    }
  });
  if (records.length < stored.length)
    world.log('warn', "left out a record in the agent's folder that is damaged, or from a former authority");
  return records;
}
