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

/** Iteration ends when the subscription or its agent closes, and throws if the agent failed. Leaving the loop closes it. */
export interface Subscription extends AsyncIterable<Message> {
  /** Whether every agent had learnt of the subscription when `subscribe` resolved. */
  readonly complete: boolean;
  /** The hosts or zones that had not. */
  readonly unreachable: string[];
  /** Stops new messages. Those that have arrived can still be read. */
  close(): Promise<void>;
}
