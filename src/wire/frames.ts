import * as v from 'valibot';
import type { Lane } from './chunks.js';
import { decodeUnchecked, encode, encodeInParts, MalformedError, type Shape } from './codec.js';
import * as shapes from './shapes.js';

/** The versions of the protocol that this release speaks. A link uses the newest that both sides do. */
export const PROTOCOL = { oldest: 1, newest: 1 } as const;

/** A receiver skips kinds that it does not know, so that a later version can add some. */
export const FrameKind = {
  /** The first frame each way. */
  hello: 0,
  /** The last frame, with the reason as its body. */
  bye: 1,
  /** A certificate chain, which later frames refer to by its id. */
  member: 2,
  /** Asks for an `ack` in return. */
  ping: 3,
  /** Only carries `acked`, and the `id` of the ping that it answers. */
  ack: 4,
  /** With `id` 0, no reply is wanted. */
  call: 5,
  reply: 6,
  /** The call will not be answered: the method is unknown, or the agent is busy or will not do it. */
  decline: 7,
  /** The id of a certificate that a frame has referred to, and that its receiver lacks. */
  stranger: 8,
} as const;

export interface Frame {
  readonly kind: number;
  /** On the sender's monotonic clock. It only serves to tell how long the frame was held up. */
  readonly sentAtMs: number;
  /** How many bytes of the data lane the sender has taken from the receiver. */
  readonly acked: number;
  readonly id: number;
  readonly method: string;
  readonly body: unknown;
}

const MAX_METHOD_LENGTH = 32;

export function encodeFrame(frame: Frame): Buffer {
  return encode(fieldsOf(frame));
}

/** For a frame that carries a batch, which all links then share. */
export function encodeFrameInParts(frame: Frame): Uint8Array[] {
  return encodeInParts(fieldsOf(frame));
}

function fieldsOf(frame: Frame): unknown[] {
  return [frame.kind, Math.round(frame.sentAtMs), frame.acked, frame.id, frame.method, frame.body];
}

/** Checked by hand, since every frame comes this way. */
export function decodeFrame(bytes: Uint8Array): Frame {
  const fields = decodeUnchecked(bytes);
  if (Array.isArray(fields)) {
    const [kind, sentAtMs, acked, id, method, body] = fields;
    const hasNumbers =
      shapes.isNatural(kind) && Number.isFinite(sentAtMs) && shapes.isNatural(acked) && shapes.isNatural(id);
    if (hasNumbers && typeof method === 'string' && method.length <= MAX_METHOD_LENGTH) {
      return { kind, sentAtMs, acked, id, method, body };
    }
  }
  throw new MalformedError('unexpected value in the head of a frame');
}

/** `instance` is drawn at random when an agent starts, and tells two agents with one certificate apart. */
export const HELLO = v.object({
  protocol: shapes.natural,
  oldest: shapes.natural,
  address: shapes.address,
  instance: shapes.natural,
});

export const BYE: Shape<string> = shapes.text(1000);

export const CHAIN: Shape<readonly Uint8Array[]> = shapes.list(shapes.bytes, 8);

/** Something that one agent can ask of another. */
export interface Method<Request, Reply> {
  readonly name: string;
  readonly lane: Lane;
  /** A long reply then goes on the data lane, where it holds up no gossip. */
  readonly hasBulkyReply?: boolean;
  readonly request: Shape<Request>;
  readonly reply: Shape<Reply>;
}

export function defineMethod<Request, Reply>(method: Method<Request, Reply>): Method<Request, Reply> {
  return method;
}
