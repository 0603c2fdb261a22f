import type { Message } from './message.js';

/** Messages that arrived and were dropped, because the subscriber had fallen too far behind. */
export interface Notice {
  readonly type: 'gap';
  readonly from: string;
  readonly topic: string | null;
  readonly count: number;
}

/** Iteration ends when the subscription or its agent closes, and throws if the agent failed. Leaving the loop closes it. */
export interface Subscription extends AsyncIterable<Message> {
  /** Whether every agent had learnt of the subscription when `subscribe` resolved. */
  readonly complete: boolean;
  /** The hosts or zones that had not. */
  readonly unreachable: string[];
  /** Stops new messages. Those that have arrived can still be read. */
  close(): Promise<void>;
}
