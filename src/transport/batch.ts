import * as v from 'valibot';
import { LIMITS } from '../base/limits.js';
import { isCurrent, type Member, type Signer } from '../identity/member.js';
import { asBuffer, decode, encode, MalformedError, type Shape } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import type { Link } from './link.js';
import type { RefusalCounter } from './refusals.js';

export const LENGTH_BYTES = 4;
export const SEND = 'send';
export const ASK = 'ask';
export const MAX_TARGETS = LIMITS.receiptEntries;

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
  /** Where in `body` the first message's length stands. */
  readonly messagesAt: number;
  readonly count: number;
}

export const WIRE_BATCH = v.tuple([shapes.text(16), shapes.bytes, shapes.signature]);
export type WireBatch = v.InferOutput<typeof WIRE_BATCH>;

/** `messages` holds `count` messages, each after its length. */
export function sealBatch(signer: Signer, header: BatchHeader, messages: Uint8Array, count: number): Batch {
  const head = encode(Object.fromEntries(Object.entries(header).filter(([, value]) => value !== null)));
  const messagesAt = LENGTH_BYTES + head.length;
  const body = Buffer.allocUnsafe(messagesAt + messages.length);
  body.writeUInt32BE(head.length);
  body.set(head, LENGTH_BYTES);
  body.set(messages, messagesAt);
  return { origin: signer.member, header, body, signature: signer.sign('batch', body), messagesAt, count };
}

export function packBatch(batch: Batch, link: Link): WireBatch {
  return [link.introduce(batch.origin), batch.body, batch.signature];
}

/** Returns the batch if a member with the `send` right signed it, and counts the refusal if not. */
export function openBatch(
  [originId, bytes, signature]: WireBatch,
  link: Link,
  wallMs: number,
  refusals: RefusalCounter,
): Batch | undefined {
  const origin = link.member(originId);
  if (!origin || !isCurrent(origin, wallMs) || !origin.verify('batch', bytes, signature)) {
    refusals.note('signatures', `a message from ${link.remote?.member.path}: its signature does not hold`);
    return undefined;
  }
  if (!origin.rights.has('send')) {
    refusals.note('rights', `a message of ${origin.path}, which lacks the send right`);
    return undefined;
  }
  const body = asBuffer(bytes);
  const messagesAt = endOfPart(body, 0);
  const header = decode(body.subarray(LENGTH_BYTES, messagesAt), HEADER);
  let count = 0;
  for (let at = messagesAt; at < body.length; at = endOfPart(body, at)) count++;
  return { origin, header, body, signature, messagesAt, count };
}

export function wantsReceipt({ delivery }: BatchHeader): boolean {
  return delivery === SEND || delivery === ASK;
}

/** Views into the body. */
export function messagesOf({ body, messagesAt }: Batch): Buffer[] {
  const messages: Buffer[] = [];
  for (let at = messagesAt; at < body.length; at = endOfPart(body, at)) {
    messages.push(body.subarray(at + LENGTH_BYTES, endOfPart(body, at)));
  }
  return messages;
}

function endOfPart(body: Buffer, at: number): number {
  const length = at + LENGTH_BYTES <= body.length ? body.readUInt32BE(at) : Number.POSITIVE_INFINITY;
  const end = at + LENGTH_BYTES + length;
  if (length > LIMITS.messageBytes || end > body.length) throw new MalformedError('a batch with a wrong length');
  return end;
}
