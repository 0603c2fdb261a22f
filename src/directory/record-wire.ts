// Records on a link: signed bytes as they were, with their age. A new version of a row may come as a patch to the last.
import * as v from 'valibot';
import { parentOf } from '../base/path.js';
import type { Link, Received } from '../transport/link.js';
import { MalformedError, ownCopy, type Shape } from '../wire/codec.js';
import { applyPatch, makePatch } from '../wire/patch.js';
import * as shapes from '../wire/shapes.js';
import type { Context } from './context.js';
import { idOf, isFromLaterRelease, objectionTo, parseRecord } from './record-format.js';
import { ageMsOf, compareVersions, type DirectoryRecord, isObsolete, type Row } from './records.js';

const MAX_RECORDS_PER_FRAME = 2048;
const MAX_RECORD_BYTES_PER_FRAME = 2 * 1024 * 1024;

/** Stands for a body, in terms of that of the record with this id. */
export type Patch = readonly [id: number, patch: Uint8Array];

export type WireRecord = readonly [signerId: string, body: Uint8Array | Patch, signature: Uint8Array, ageMs: number];

const PATCH: Shape<Patch> = v.tuple([shapes.natural, shapes.bytes]);
const BODY = v.lazy((body) => (Array.isArray(body) ? PATCH : shapes.bytes));

export const WIRE_RECORDS: Shape<readonly WireRecord[]> = shapes.list(
  v.tuple([shapes.memberId, BODY, shapes.signature, shapes.natural]),
  MAX_RECORDS_PER_FRAME,
);

/** By the body that they give, so that a router passes on the patch that it was sent. */
const knownPatches = new WeakMap<Uint8Array, Patch>();

/** Undefined unless it halves the size. */
export function patchBetween(old: DirectoryRecord, { body }: DirectoryRecord): Patch | undefined {
  const known = knownPatches.get(body);
  return known?.[0] === old.id ? known : keepPatch(body, [old.id, makePatch(old.body, body)]);
}

function keepPatch(body: Uint8Array, [id, bytes]: Patch): Patch | undefined {
  if (bytes.length >= body.length / 2) return undefined;
  const patch: Patch = [id, ownCopy(bytes)];
  knownPatches.set(body, patch);
  return patch;
}

/** As many of `records`, from the first on, as fit in one frame. `patches` are for those that need not go whole. */
export function packRecords(
  records: readonly DirectoryRecord[],
  link: Link,
  nowMs: number,
  patches: readonly (Patch | undefined)[] = [],
): WireRecord[] {
  const packed: WireRecord[] = [];
  let bytes = 0;
  for (const record of records.slice(0, MAX_RECORDS_PER_FRAME)) {
    const { signer, body, signature } = record;
    bytes += body.length;
    if (bytes > MAX_RECORD_BYTES_PER_FRAME) break;
    packed.push([link.introduce(signer), patches[packed.length] ?? body, signature, ageMsOf(record, nowMs)]);
  }
  return packed;
}

/** The records that are rightly signed. The others are refused and counted. */
export function openRecords(
  { world, tables, refusals, credentials, openedRecords }: Context,
  wire: readonly WireRecord[],
  { link, lateMs }: Received<unknown>,
): DirectoryRecord[] {
  const from = link.remote?.member.path;
  let roomBytes = MAX_RECORD_BYTES_PER_FRAME;
  const unpatched = ([id, patch]: Patch): Uint8Array | undefined => {
    const old = tables.byId(id);
    const body = old && applyPatch(old.body, patch, roomBytes);
    roomBytes -= body?.length ?? 0;
    return body;
  };
  const open = ([signerId, given, signature, ageMs]: WireRecord): DirectoryRecord | undefined => {
    // A patch to a record that is not held leaves the tables different, so the whole one will follow.
    const body = given instanceof Uint8Array ? given : unpatched(given);
    if (!body) return undefined;
    const id = idOf(signature);
    const held = tables.byId(id);
    if (held && areEqual(held.body, body)) return held;

    const signer = link.member(signerId);
    const signedAtMs = world.clock.now() - ageMs - lateMs;
    const twin = openedRecords?.get(id);
    const isTwin = twin && twin.signer === signer && areEqual(twin.body, body) && areEqual(twin.signature, signature);
    if (!signer || !(isTwin || signer.verify('record', body, signature))) {
      refusals.note('signatures', `a record from ${from}: its signature does not hold`);
      return undefined;
    }
    const record = isTwin ? { ...twin, signedAtMs } : parseUnlessLater(signer, body, signature, signedAtMs);
    if (!record) return undefined;
    if (!isTwin) openedRecords?.set(id, record);
    if (!(given instanceof Uint8Array) && !knownPatches.has(record.body)) keepPatch(record.body, given);
    const objection = objectionTo(record);
    if (objection) {
      refusals.note('rights', `a ${record.kind === 'zone' ? 'row' : record.kind} from ${from}: ${objection}`);
      return undefined;
    }
    return isObsolete(record, world.clock.now()) ? undefined : record;
  };
  // A kept row may never have been accused, so it counts on the word of a keeper that counts itself.
  const isKept = ({ id, path }: Row, beside: readonly DirectoryRecord[]): boolean => {
    const held = tables.of(parentOf(path))?.entriesFor(path) ?? [];
    const keeps = (other: DirectoryRecord): boolean =>
      other.kind === 'zone' && other.path === path && other.keeps.includes(id);
    return (
      held.some(({ row }) => keeps(row)) || beside.some((other) => keeps(other) && !link.objectionTo(other.signer))
    );
  };
  const isHonoured = (record: DirectoryRecord, _at: number, all: readonly DirectoryRecord[]): boolean => {
    const lapse = link.objectionTo(record.signer);
    if (!lapse || tables.byId(record.id) === record) return true;
    const outlives = outlivesCertificate(record, all) || (record.kind === 'zone' && isKept(record, all));
    if (outlives && !credentials.revocationOf(record.signer)) return true;
    refusals.note('signatures', `a record from ${from}: ${lapse}`, 'info');
    return false;
  };
  try {
    return wire.flatMap((item) => open(item) ?? []).filter(isHonoured);
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    link.channel.refuseMalformed(error);
    return [];
  }
}

/**
 * Late hosts would otherwise never get a query, would bring a cancelled send back, and would take a failed host for a
 * live one or not name it at all. Its row counts only beside its verdict.
 */
function outlivesCertificate(record: DirectoryRecord, beside: readonly DirectoryRecord[]): boolean {
  if (record.kind !== 'host' && record.kind !== 'zone') return record.kind !== 'retained';
  return (
    (record.kind === 'host' && record.left) ||
    beside.some(
      (other) =>
        other.kind === 'verdict' &&
        other.path === record.path &&
        other.rowSigner === record.signer.path &&
        compareVersions(other.version, record.version) === 0,
    )
  );
}

function parseUnlessLater(...[signer, body, ...rest]: Parameters<typeof parseRecord>): DirectoryRecord | undefined {
  try {
    return parseRecord(signer, body, ...rest);
  } catch (error) {
    if (error instanceof MalformedError && isFromLaterRelease(body)) return undefined;
    throw error;
  }
}

function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
