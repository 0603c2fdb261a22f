// Publishing and subscribing.
import type { Message } from '../../cast/message.js';
import type { Payload } from '../../cast/payload.js';
import type { StreamSettingsGiven, WriteOptions } from '../../cast/source/types.js';
import type { Notice } from '../../cast/subscription.js';
import type { Order } from '../../transport/receiver/reorderer.js';
import type { DeliveryName } from '../../transport/stream/deliveries.js';
import type { CallOptions } from './calls.js';
import type { TargetOptions } from './sending.js';

export interface SubscribeOptions extends CallOptions {
  /** Only JSON or MessagePack messages whose fields pass this SQL predicate. */
  readonly match?: string | undefined;
  /** Only XML messages for which this XPath expression is true. */
  readonly xpath?: string | undefined;
  /** Within each stream: `global` unless given. */
  readonly order?: Order | undefined;
  /** A name under which this agent keeps the subscription's place in logged streams, so that it can resume. */
  readonly durable?: string | undefined;
  /** Where in the log to begin, unless a durable subscription resumes: `now` unless given. */
  readonly from?: 'now' | 'oldest' | Date | undefined;
  /** A durable subscription's place then moves only with `ack`. */
  readonly manualAck?: boolean | undefined;
  /** Takes each message as it arrives, in place of iteration. With `durable` or `from`, its promise is awaited. */
  readonly onMessage?: ((message: Message) => void) | undefined;
  readonly onNotice?: ((notice: Notice) => void) | undefined;
}

export interface DurableInfo {
  readonly name: string;
  readonly topics: string[];
  /** How many logged streams it has a place in. */
  readonly streams: number;
  /** Whether a program is reading it. */
  readonly open: boolean;
}

export interface PublishOptions {
  /** `reliable` unless given. */
  readonly delivery?: DeliveryName | undefined;
}

export interface StreamOptions
  extends StreamSettingsGiven,
    Pick<TargetOptions, 'where' | 'zone' | 'routers'>,
    CallOptions {}

/** Which subscribers, by host or zone, may not have all of a stream. Layers that were shed do not count. */
export interface StreamEnd {
  /** Whether `unreachable` and `incomplete` are empty. */
  readonly complete: boolean;
  /** Have not caught up in time. */
  readonly unreachable: string[];
  /** Have failed. */
  readonly absent: string[];
  /** Have been told of a gap. */
  readonly incomplete: string[];
  readonly warnings: string[];
}

/** One publisher's messages on one topic, numbered so that subscribers get them whole and in order. */
export interface Stream {
  readonly topic: string;
  readonly layers: number;
  /** Likely mistakes in `where`, and a log with one copy. */
  readonly warnings: string[];
  /** Of a logged stream: the paths of its primary and its replica. */
  readonly keepers: string[];
  /** Returns false when the pace `slowest` has held the message back, or the log is behind: await `drained` before writing much more. */
  write(message: Payload, options?: WriteOptions): boolean;
  /** Resolves when nothing is held back. No default timeout. */
  drained(options?: CallOptions): Promise<void>;
  /** As the agent's `flush`; with the pace `slowest`, resolves when every subscriber has what was written. */
  flush(options?: CallOptions): Promise<void>;
  /** Ends the stream, and says which subscribers had not got all of it in time. The pace `slowest` has no default timeout. */
  close(options?: CallOptions): Promise<StreamEnd>;
}
