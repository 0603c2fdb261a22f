/** What a subscriber receives. */
export interface Message {
  /** Unique in the fleet. For a `send`, it is the id on the receipt. */
  readonly id: string;
  /** The sender's certified path. */
  readonly from: string;
  readonly topic: string | null;
  /** That of its stream, or else `send`, `retained` or `ask`. */
  readonly delivery: string;
  /** In its stream; 0 for a `send`. */
  readonly layer: number;
  /** The publisher's own number for it, in a stream with a `feed`. */
  readonly serial: number | undefined;
  readonly data: Uint8Array;
  text(): string;
  json<T = unknown>(): T;
}
