import { deflateRawSync, inflateRawSync } from 'node:zlib';
import * as v from 'valibot';
import { LENGTH_BYTES, lengthAt } from '../base/framing.js';
import { LIMITS } from '../base/limits.js';
import type { Member, Signer } from '../identity/member.js';
import { asBuffer, decode, encode, MalformedError, ownCopy, type Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import type { Link } from './link.js';
import type { RefusalCounter } from './refusals.js';
import { PLACE } from './stream/place.js';

export const SEND = 'send';
export const ASK = 'ask';
export const MAX_TARGETS = LIMITS.receiptEntries;
export const MAX_ID_LENGTH = 64;

const MAX_INFLATED_BYTES = 2 * LIMITS.messageBytes;
/** Roughly what a batch costs beyond its bytes. */
const OVERHEAD_BYTES = 1024;

/** A null is left out on the wire. */
function orNull<T>(shape: Shape<T>): v.NullishSchema<Shape<T>, null> {
  return v.nullish(shape, null);
}

const HEADER = v.object({
  /** With the origin's path, `run`, `delivery` and `serial` name the batch. */
  run: shapes.natural,
  /** The transport that carries it; `send` for a message that wants a receipt, `ask` for one that wants replies. */
  delivery: shapes.text(32),
  serial: shapes.natural,
  topic: orNull(shapes.text(LIMITS.topicBytes)),
  where: orNull(shapes.text(LIMITS.sqlBytes)),
  zone: shapes.path,
  to: orNull(shapes.list(shapes.path, MAX_TARGETS)),
  zoneWhere: orNull(shapes.text(LIMITS.sqlBytes)),
  /** The SQL of a named filter. */
  filter: orNull(shapes.text(LIMITS.sqlBytes)),
  /** The output that names the routers to try first. */
  routers: orNull(shapes.text(LIMITS.nameLength)),
  handler: orNull(shapes.text(LIMITS.nameLength)),
  dryRun: v.boolean(),
  /** Through how many routers each zone is fed, if more than one. */
  paths: v.optional(v.pipe(shapes.natural, v.minValue(1), v.maxValue(LIMITS.paths))),
  deflated: v.optional(v.boolean()),
  /** Set on a send that the directory keeps a record of, for hosts that come later. */
  retained: v.optional(v.boolean()),
  /** On a dry run that counts the hosts that have had the retained send of this id. */
  lookFor: v.optional(shapes.text(MAX_ID_LENGTH)),
  /** Of a published batch. */
  place: v.optional(PLACE),
});

export type BatchHeader = v.InferOutput<typeof HEADER>;

/**
 * Messages under one signature. The body is the header and then each message, all prefixed by their lengths; routers
 * pass it on as it is.
 */
export interface Batch {
  readonly origin: Member;
  readonly header: BatchHeader;
  readonly body: Buffer;
  readonly signature: Uint8Array;
  /** Each after its length. A view into `body`, unless they are deflated there. */
  readonly messages: Buffer;
  readonly count: number;
}

export const WIRE_BATCH = v.tuple([shapes.memberId, shapes.bytes, shapes.signature]);
export type WireBatch = v.InferOutput<typeof WIRE_BATCH>;

/** `messages` holds `count` messages, each after its length. */
export function sealBatch(
  signer: Signer,
  given: BatchHeader,
  messages: Uint8Array,
  count: number,
  compress = false,
): Batch {
  const deflated = compress && count > 0 ? deflateRawSync(messages, { level: 1 }) : messages;
  const isDeflated = deflated.length < messages.length;
  const [header, content] = isDeflated ? [{ ...given, deflated: true }, deflated] : [given, messages];
  const head = encode(withoutNulls(header));
  const messagesAt = LENGTH_BYTES + head.length;
  const body = Buffer.allocUnsafeSlow(messagesAt + content.length);
  body.writeUInt32BE(head.length);
  body.set(head, LENGTH_BYTES);
  body.set(content, messagesAt);
  const plain = isDeflated ? ownCopy(messages) : body.subarray(messagesAt);
  return { origin: signer.member, header, body, signature: signer.sign('batch', body), messages: plain, count };
}

export function packBatch(batch: Batch, link: Link): WireBatch {
  return [link.introduce(batch.origin), batch.body, batch.signature];
}

/** `from` is whatever has brought a batch. */
interface Bearer {
  readonly from: string | undefined;
  readonly link: Link;
  readonly refusals: RefusalCounter;
}

/**
 * Returns the batch if a member with the `send` right signed it, and counts the refusal if not. One that `endsHere` is
 * neither kept nor passed on, so if it comes straight from its origin, TLS is proof enough of who sent it.
 */
export function openBatch(
  [originId, bytes, signature]: WireBatch,
  link: Link,
  refusals: RefusalCounter,
  endsHere?: (header: BatchHeader) => boolean,
): Batch | undefined {
  const [origin, peer] = [link.member(originId), link.remote?.member];
  const bearer = { from: peer?.path, link, refusals };
  if (!endsHere || !origin || origin !== peer) return verifyBatch(origin, bytes, signature, bearer);
  const batch = parseBatch(origin, bytes, signature);
  const isProved = endsHere(batch.header) || origin.verify('batch', bytes, signature);
  return maySend(origin, isProved, bearer) ? batch : undefined;
}

/** As `openBatch`, always by the signature. */
export function verifyBatch(
  origin: Member | undefined,
  bytes: Uint8Array,
  signature: Uint8Array,
  bearer: Bearer,
): Batch | undefined {
  const isProved = origin?.verify('batch', bytes, signature) ?? false;
  return maySend(origin, isProved, bearer) ? parseBatch(origin, bytes, signature) : undefined;
}

function maySend(origin: Member | undefined, isProved: boolean, { from, link, refusals }: Bearer): origin is Member {
  const objection = origin && link.objectionTo(origin);
  if (!origin || objection || origin.isAuthority || !isProved) {
    refusals.note('signatures', `a message from ${from}: ${objection ?? 'its signature does not hold'}`);
    return false;
  }
  if (!origin.rights.has('send')) refusals.note('rights', `a message of ${origin.path}, which lacks the send right`);
  return origin.rights.has('send');
}

/** The signature is the caller's to check. Throws a MalformedError. */
export function parseBatch(origin: Member, bytes: Uint8Array, signature: Uint8Array): Batch {
  const body = compact(bytes);
  const messagesAt = endOfPart(body, 0);
  const header = decode(body.subarray(LENGTH_BYTES, messagesAt), HEADER);
  const messages = header.deflated ? inflate(body.subarray(messagesAt)) : body.subarray(messagesAt);
  let count = 0;
  for (let at = 0; at < messages.length; at = endOfPart(messages, at)) count++;
  return { origin, header, body, signature: new Uint8Array(signature), messages, count };
}

export function messageIdOf(
  origin: Member,
  { run, delivery, serial }: Pick<BatchHeader, 'run' | 'delivery' | 'serial'>,
): string {
  return `${origin.id}-${run.toString(36)}-${delivery[0]}${serial.toString(36)}`;
}

/** The memory that keeping the batch takes. */
export function weightOf({ header, body, messages }: Batch): number {
  return (
    body.length + (header.deflated ? messages.length : 0) + OVERHEAD_BYTES + 8 * (header.place?.vector.length ?? 0)
  );
}

export function wantsReceipt({ delivery }: BatchHeader): boolean {
  return delivery === SEND || delivery === ASK;
}

export function messagesOf({ messages }: Batch): Buffer[] {
  const views: Buffer[] = [];
  for (let at = 0; at < messages.length; at = endOfPart(messages, at)) {
    views.push(messages.subarray(at + LENGTH_BYTES, endOfPart(messages, at)));
  }
  return views;
}

function withoutNulls(fields: Readonly<Record<string, unknown>>): Record<string, unknown> {
  const kept: Record<string, unknown> = {};
  for (const name in fields) if (fields[name] !== null) kept[name] = fields[name];
  return kept;
}

/** A small batch that is kept must not pin the whole of the buffer that it was read into. */
function compact(bytes: Uint8Array): Buffer {
  return bytes.buffer.byteLength > bytes.length + OVERHEAD_BYTES ? ownCopy(bytes) : asBuffer(bytes);
}

function inflate(bytes: Buffer): Buffer {
  try {
    return compact(inflateRawSync(bytes, { maxOutputLength: MAX_INFLATED_BYTES }));
  } catch {
    throw new MalformedError('a batch that does not inflate, or inflates too far');
  }
}

function endOfPart(body: Buffer, at: number): number {
  const length = at + LENGTH_BYTES <= body.length ? lengthAt(body, at) : Number.POSITIVE_INFINITY;
  const end = at + LENGTH_BYTES + length;
  if (length > LIMITS.messageBytes || end > body.length) throw new MalformedError('a batch with a wrong length');
  return end;
}
