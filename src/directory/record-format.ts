// The signed bytes of each kind of record, and who may sign what.

import * as v from 'valibot';
import { addressesOf } from '../base/address.js';
import { RESERVED_ATTRIBUTES } from '../base/attributes.js';
import { messageOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isWithin, nameOf, parentOf, ROOT } from '../base/path.js';
import type { Attributes, Value } from '../base/value.js';
import type { Member, Signer } from '../identity/member.js';
import { objectionToRevocation } from '../identity/revocation.js';
import { decodeSummary, encodeSummary } from '../sql/index.js';
import { MAX_ID_LENGTH, MAX_TARGETS, messageIdOf, SEND } from '../transport/batch.js';
import type { Peer } from '../transport/links.js';
import { KEEPERS } from '../transport/stream/place.js';
import { asBuffer, decode, encode, MalformedError, ownCopy, type Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import {
  type DirectoryRecord,
  type HostRow,
  isRetainedEntry,
  type RetainedRecord,
  type Signed,
  type Version,
  type ZoneContent,
  type ZoneRow,
} from './records.js';

export const MAX_ANCHORS = 5;
export const MAX_ELECTED = 256;
export const MAX_REPLACED = 32;
export const MAX_KEPT = 8;
export const MAX_RECORD_BYTES = 1024 * 1024;
/** Every host holds every retained send. */
const MAX_RETAINED_BYTES = 16 * 1024;
export const MAX_SIZE = 2 ** 32;
const MAX_HOST_ROW_BYTES = 192 * 1024;
const MAX_OUTPUTS = 70_000;
/** The attributes that come from the machine do not count against a host's limit. */
const HOST_FACTS = 8;

const VERSION: Shape<Version> = v.tuple([shapes.natural, shapes.natural, shapes.natural]);
const PEER = v.tuple([shapes.path, shapes.address]);

const FILTER_KEYS = v.optional(shapes.list(shapes.natural, 4 * LIMITS.aggregations));

const HOST = v.object({
  kind: v.literal('host'),
  incarnation: shapes.natural,
  counter: shapes.natural,
  instance: shapes.natural,
  address: shapes.address,
  left: v.boolean(),
  uptime: shapes.finite,
  startedAt: shapes.finite,
  hostUptime: shapes.finite,
  attributes: shapes.attributePairs(LIMITS.attributes + HOST_FACTS),
  topics: v.nullable(shapes.bytes),
  interest: v.nullish(shapes.text(LIMITS.sqlBytes)),
  knownFilters: FILTER_KEYS,
  /** Missing for an agent with no folder. True for one that is meant to keep logs. */
  logServer: v.optional(v.boolean()),
  /** The groups that it hears. Missing for an agent without datagrams. */
  multicast: v.optional(shapes.list(shapes.address, LIMITS.multicastGroups)),
});

const ZONE = v.object({
  kind: v.literal('zone'),
  path: shapes.path,
  incarnation: shapes.natural,
  counter: shapes.natural,
  address: shapes.address,
  replaces: shapes.list(v.tuple([shapes.path, VERSION]), MAX_REPLACED),
  keeps: v.optional(shapes.list(shapes.natural, MAX_KEPT)),
  size: v.pipe(shapes.natural, v.maxValue(MAX_SIZE)),
  children: v.optional(shapes.natural),
  height: v.pipe(shapes.natural, v.maxValue(LIMITS.pathLevels)),
  summary: v.unknown(),
  uptimes: v.tuple([shapes.finite, shapes.finite]),
  absentTopics: v.nullable(shapes.bytes),
  knownFilters: FILTER_KEYS,
  attributes: shapes.attributePairs(MAX_OUTPUTS),
  states: shapes.list(v.tuple([shapes.natural, v.unknown()]), MAX_OUTPUTS),
  anchors: shapes.list(PEER, MAX_ANCHORS),
  elected: shapes.list(PEER, MAX_ELECTED),
});

const VERDICT = v.object({
  kind: v.literal('verdict'),
  path: shapes.path,
  rowSigner: shapes.path,
  version: VERSION,
  finding: v.picklist(['unwitnessed', 'failed', 'forgotten']),
});

const QUERY = v.object({
  kind: v.literal('query'),
  isFilter: v.optional(v.boolean(), false),
  name: shapes.text(LIMITS.nameLength),
  zone: shapes.path,
  counter: shapes.natural,
  sql: v.nullable(shapes.text(LIMITS.sqlBytes)),
});

const LIFE_MS = v.pipe(shapes.natural, v.maxValue(LIMITS.retainMs));

const RETAINED = v.object({
  kind: v.literal('retained'),
  run: shapes.natural,
  serial: shapes.natural,
  lifeMs: LIFE_MS,
  audience: v.object({
    topic: v.nullable(shapes.text(LIMITS.topicBytes)),
    where: v.nullable(shapes.text(LIMITS.sqlBytes)),
    zone: shapes.path,
    to: v.nullable(shapes.list(shapes.path, MAX_TARGETS)),
    filter: v.nullable(shapes.text(LIMITS.sqlBytes)),
  }),
  bytes: v.pipe(shapes.natural, v.maxValue(LIMITS.messageBytes)),
  content: v.union([shapes.bytes, v.object({ stream: shapes.text(MAX_ID_LENGTH), keepers: KEEPERS })]),
});

const CANCELLATION = v.object({
  kind: v.literal('cancellation'),
  messageId: shapes.text(MAX_ID_LENGTH),
  from: shapes.path,
  lifeMs: LIFE_MS,
});

const REVOCATION = v.object({
  kind: v.literal('revocation'),
  path: shapes.path,
  issue: shapes.natural,
  retired: v.nullable(shapes.text(16)),
});

export const BODY = v.variant('kind', [HOST, ZONE, VERDICT, QUERY, RETAINED, CANCELLATION, REVOCATION]);

const KINDS: readonly unknown[] = BODY.options.map(({ entries }) => entries.kind.literal);

export type Body = v.InferOutput<typeof BODY>;
type ZoneBody = v.InferOutput<typeof ZONE>;

/** Whether it is of a kind that a later release has added. */
export function isFromLaterRelease(bytes: Uint8Array): boolean {
  return !KINDS.includes(decode(bytes, v.object({ kind: v.string() })).kind);
}

export function idOf(signature: Uint8Array): number {
  return asBuffer(signature).readUIntBE(0, 6);
}

export function signRecord<B extends Body>(
  signer: Signer,
  fields: B,
  nowMs: number,
): Extract<DirectoryRecord, { kind: B['kind'] }> {
  const body = encode(fields);
  const record = parseRecord(signer.member, body, signer.sign('record', body), nowMs);
  return record as Extract<DirectoryRecord, { kind: B['kind'] }>;
}

/** Throws a MalformedError. The signature is the caller's to check. */
export function parseRecord(
  signer: Member,
  bytes: Uint8Array,
  signature: Uint8Array,
  signedAtMs: number,
): DirectoryRecord {
  if (bytes.length > MAX_RECORD_BYTES) throw new MalformedError('an oversized record');
  const body = ownCopy(bytes);
  const signed: Signed = { id: idOf(signature), signer, body, signature: new Uint8Array(signature), signedAtMs };
  const fields = decode(body, BODY);
  if (fields.kind === 'host') return hostRow(signed, fields);
  if (fields.kind === 'zone') return zoneRow(signed, fields);
  const isRetained = fields.kind === 'retained' || fields.kind === 'cancellation';
  if (isRetained && body.length > MAX_RETAINED_BYTES) throw new MalformedError('an oversized retained send');
  return fields.kind === 'retained' ? retainedRecord(signed, fields) : { ...signed, ...fields };
}

/** Why the record's signer may not say it, if so. */
export function objectionTo(record: DirectoryRecord): string | undefined {
  const { path, rights, isAuthority } = record.signer;
  if (record.kind === 'revocation') return objectionToRevocation(record);
  if (isAuthority) return 'an authority signs nothing but revocations';
  if (record.kind === 'host') return undefined;
  if (isRetainedEntry(record)) {
    const right = record.from === path ? 'send' : 'admin';
    return rights.has(right) ? undefined : `${path} lacks the ${right} right`;
  }
  if (record.kind === 'query' || (record.kind === 'verdict' && record.finding === 'forgotten')) {
    return rights.has('admin') ? undefined : `${path} lacks the admin right`;
  }
  const zone = record.kind === 'zone' ? record.path : parentOf(record.path);
  return path !== zone && isWithin(path, zone) ? undefined : `${path} is not in ${zone}`;
}

/** The zone in whose table the record belongs. */
export function tableOf(record: DirectoryRecord): string {
  return record.kind === 'query' || record.kind === 'revocation' || isRetainedEntry(record)
    ? ROOT
    : parentOf(record.path);
}

export function zoneFields(
  content: ZoneContent,
): Omit<ZoneBody, 'kind' | 'path' | 'incarnation' | 'counter' | 'address' | 'replaces' | 'keeps'> {
  const pair = (peer: Peer): [string, string] => [peer.path, peer.address];
  return {
    size: content.size,
    ...(content.children !== undefined && { children: content.children }),
    height: content.height,
    summary: content.summary ? encodeSummary(content.summary) : null,
    uptimes: [...content.uptimes],
    absentTopics: content.absentTopics ?? null,
    ...(content.knownFilters.length > 0 && { knownFilters: content.knownFilters }),
    attributes: [...content.attributes],
    states: [...content.states],
    anchors: content.anchors.map(pair),
    elected: content.elected.map(pair),
  };
}

/** Everything that a predicate can see of a host. What the certificate says overrides what the host does. */
export function hostAttributes(member: Member, fields: v.InferOutput<typeof HOST>): Attributes {
  const attributes = new Map<string, Value>([
    ['path', member.path],
    ['name', nameOf(member.path)],
    ['zone', parentOf(member.path)],
    ['uptime', fields.uptime],
    ['started_at', fields.startedAt],
    ['host_uptime', fields.hostUptime],
  ]);
  for (const [name, value] of [...fields.attributes, ...member.attributes]) {
    if (!RESERVED_ATTRIBUTES.has(name)) attributes.set(name, value);
  }
  const addresses = addressesOf(fields.address);
  if (addresses[0] !== undefined) attributes.set('address', addresses[0]);
  if (addresses.length > 1) attributes.set('addresses', addresses);
  if (fields.logServer !== undefined) attributes.set('log_server', fields.logServer);
  if (fields.multicast) attributes.set('datagrams', true);
  if (fields.multicast?.length) attributes.set('multicast', [...fields.multicast]);
  if (fields.topics) attributes.set('topics', fields.topics);
  if (fields.interest) attributes.set('interest', fields.interest);
  return attributes;
}

function hostRow(signed: Signed, fields: v.InferOutput<typeof HOST>): HostRow {
  if (signed.body.length > MAX_HOST_ROW_BYTES) throw new MalformedError('an oversized host row');
  const { path, issue, attributes: certified } = signed.signer;
  const row: Omit<HostRow, keyof Signed> = {
    kind: 'host',
    path,
    version: [issue, fields.incarnation, fields.counter],
    attributes: hostAttributes(signed.signer, fields),
    representative: { path, address: fields.address },
    knownFilters: fields.knownFilters ?? [],
    instance: fields.instance,
    left: fields.left,
    hostUptimeRuns: !certified.has('host_uptime') && !fields.attributes.some(([name]) => name === 'host_uptime'),
  };
  return Object.assign(row, signed);
}

function retainedRecord(
  signed: Signed,
  { run, serial, audience, ...rest }: v.InferOutput<typeof RETAINED>,
): RetainedRecord {
  const unused = { zoneWhere: null, routers: null, handler: null, dryRun: false };
  const header = { ...audience, ...unused, run, delivery: SEND, serial, retained: true };
  return { ...signed, ...rest, header, messageId: messageIdOf(signed.signer, header), from: signed.signer.path };
}

function zoneRow(signed: Signed, fields: ZoneBody): ZoneRow {
  if (fields.path === ROOT) throw new MalformedError('the root has no row');
  // Only a zone's own hosts can take its messages.
  const peers = (pairs: ZoneBody['anchors']): Peer[] =>
    pairs.filter(([path]) => isWithin(path, fields.path)).map(([path, address]) => ({ path, address }));
  let summary: ZoneRow['summary'];
  try {
    summary = fields.summary === null ? undefined : decodeSummary(fields.summary);
  } catch (error) {
    throw new MalformedError(`a bad summary: ${messageOf(error)}`);
  }
  const row: Omit<ZoneRow, keyof Signed> = {
    kind: 'zone',
    path: fields.path,
    version: [signed.signer.issue, fields.incarnation, fields.counter],
    attributes: new Map(fields.attributes),
    representative: { path: signed.signer.path, address: fields.address },
    replaces: fields.replaces,
    keeps: fields.keeps ?? [],
    size: fields.size,
    children: fields.children,
    height: fields.height,
    summary,
    uptimes: fields.uptimes,
    absentTopics: fields.absentTopics ?? undefined,
    knownFilters: fields.knownFilters ?? [],
    states: new Map(fields.states),
    anchors: peers(fields.anchors),
    elected: peers(fields.elected),
  };
  return Object.assign(row, signed);
}
