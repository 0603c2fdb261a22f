import type { Message } from './message.js';

/** What a subscriber is told of a stream, at the place among its messages where it happened. */
export type Notice = { readonly from: string; readonly topic: string | null } & (
  | {
      /** Messages are missing: they could not be repaired, the subscriber had no room, or its filter could not afford them. */
      readonly type: 'gap';
      readonly count: number;
    }
  | {
      /** From here on, these are the layers that are delivered. At first, all are. */
      readonly type: 'layers';
      readonly intact: number[];
    }
  | {
      /** The publisher has not ended the stream, and its heartbeat is overdue. */
      readonly type: 'silent';
    }
);

/** How current a subscriber is with one stream. */
export interface Freshness {
  readonly from: string;
  readonly topic: string;
  /** Milliseconds since a message or heartbeat of it came. Null if it has only been read from the log. */
  readonly age: number | null;
  /** Whether its heartbeat is overdue. */
  readonly silent: boolean;
  /** Messages that are known to exist, and have not reached the subscription's queue. */
  readonly behind: number;
}

/** Iteration ends when the subscription or its agent closes, and throws if the agent failed. Leaving the loop closes it. */
export interface Subscription extends AsyncIterable<Message> {
  /** Whether every agent had learnt of the subscription when `subscribe` resolved. */
  readonly complete: boolean;
  /** The hosts or zones that had not. */
  readonly unreachable: string[];
  /** The streams that are open, or that the subscriber is behind on. */
  freshness(): Promise<Freshness[]>;
  /** Tells a durable subscription that this logged message, and all before it, have been handled. */
  ack(id: string): void;
  /** Stops new messages. Those that have arrived can still be read, unless it reads the log. */
  close(): Promise<void>;
}
