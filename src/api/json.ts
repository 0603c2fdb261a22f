import { isUtf8 } from 'node:buffer';
import type { Answers, BatchStart, Message, Notice, Payload, Reply, Settled, StreamEnd } from '../agent/api.js';
import { UsageError } from '../base/errors.js';
import { framed } from '../base/framing.js';
import { isObject } from '../base/objects.js';
import { BatchMessage } from '../cast/batch-message.js';
import { MessageRun } from '../cast/message-run.js';
import { asBuffer } from '../wire/codec.js';
import type { ErrorJson } from './errors.js';

type MessageJson = Pick<Message, 'id' | 'from' | 'topic'> & ({ readonly text: string } | { readonly base64: string });

/** `delivery` is left out for a `send`, `layer` when it is 0, and `serial` outside a feed. */
export type MessageLine = {
  readonly type: 'message';
  delivery?: string;
  layer?: number;
  serial?: number;
} & MessageJson;

/** Several messages of the batch `id`, each after its length. `serial` is that of the batch's first. */
export type RunLine = Pick<MessageLine, 'id' | 'from' | 'topic' | 'delivery' | 'layer' | 'serial'> & {
  readonly type: 'messages';
  readonly position: number;
  readonly count: number;
  readonly base64: string;
};

/** What the two ends of a connection say to each other. */
export type ConnectionLine =
  | { readonly type: 'data'; readonly base64: string }
  | { readonly type: 'eof' }
  | { readonly type: 'read'; readonly count: number };

/** One line of a streamed reply. A stream that stops without `end` or `error` was cut. */
export type StreamLine =
  | { readonly type: 'running'; readonly path: string; readonly address: string; readonly joined: Settled }
  | ({ readonly type: 'subscribed'; readonly token: string } & Settled)
  | {
      readonly type: 'opened';
      readonly token: string;
      readonly topic: string;
      readonly layers: number;
      readonly warnings: string[];
      readonly keepers?: string[];
    }
  | ({ readonly type: 'closed' } & StreamEnd)
  | MessageLine
  | RunLine
  | (Notice & { readonly id?: string })
  | ({ readonly type: 'batch' } & BatchStart)
  | ({ readonly type: 'reply' } & Reply)
  | ({ readonly type: 'receipt' } & Omit<Answers, 'replies'>)
  | ({ readonly type: 'handling' } & Settled)
  | ({ readonly type: 'request'; readonly token: string; readonly handler: string } & MessageJson)
  | { readonly type: 'cancel'; readonly token: string }
  | { readonly type: 'bound'; readonly token: string; readonly port: string }
  | { readonly type: 'connection'; readonly token: string; readonly from: string }
  | { readonly type: 'datagram'; readonly from: string; readonly base64: string }
  | { readonly type: 'connected'; readonly peer: string; readonly port: string; readonly window: number }
  | ConnectionLine
  | { readonly type: 'end' }
  | { readonly type: 'error'; readonly error: ErrorJson };

/** JSON in which bytes are `{"base64": "…"}`. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, bytesAsBase64, indent);
}

function bytesAsBase64(this: Record<string, unknown>, key: string, value: unknown): unknown {
  // `value` has already been through Buffer's own toJSON.
  const original = this[key];
  return original instanceof Uint8Array ? { base64: asBuffer(original).toString('base64') } : value;
}

/** Turns `{"base64": "…"}` back into bytes, and leaves anything else as it is. */
export function reviveBytes(value: unknown): unknown {
  if (!isObject(value) || typeof value.base64 !== 'string' || Object.keys(value).length !== 1) return value;
  const bytes = Buffer.from(value.base64, 'base64');
  // Buffer skips what it cannot read, which would deliver other bytes than were meant.
  if (bytes.toString('base64') !== value.base64) {
    throw new UsageError('"base64" must hold standard, padded base64 with no line breaks');
  }
  return bytes;
}

export function reviveAttributes(attributes: Record<string, unknown>): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(attributes).map(([name, value]) => [
      name,
      Array.isArray(value) ? value.map(reviveBytes) : reviveBytes(value),
    ]),
  );
}

/** As `toJson` would write it, at a fraction of the cost. */
export function payloadJson(message: Payload): string {
  return typeof message === 'string' ? JSON.stringify(message) : `{"base64":"${asBuffer(message).toString('base64')}"}`;
}

export function messageLine({ id, from, topic, data, delivery, layer, serial }: Message): MessageLine {
  const bytes = asBuffer(data);
  const line: MessageLine = isUtf8(bytes)
    ? { type: 'message', id, from, topic, text: bytes.toString() }
    : { type: 'message', id, from, topic, base64: bytes.toString('base64') };
  if (delivery !== 'send') line.delivery = delivery;
  if (layer > 0) line.layer = layer;
  if (serial !== undefined) line.serial = serial;
  return line;
}

export function runHead({ envelope, position, count }: MessageRun): Omit<RunLine, 'base64'> {
  const { id, from, topic, delivery, layer, serial } = envelope;
  return Object.assign({ type: 'messages', id, from, topic, position, count } as const, { delivery, layer, serial });
}

export function messageFromLine(line: MessageJson): BatchMessage {
  return BatchMessage.of(line, bytesIn(line));
}

export function runFromLine(line: MessageLine | RunLine): MessageRun {
  if (line.type === 'message') return new MessageRun(line, 0, 1, framed(bytesIn(line)));
  const { base64, position, count, ...envelope } = line;
  return new MessageRun(envelope, position, count, Buffer.from(base64, 'base64'));
}

function bytesIn(line: MessageJson): Buffer {
  return 'text' in line ? Buffer.from(line.text) : Buffer.from(line.base64, 'base64');
}
