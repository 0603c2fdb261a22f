/** What a subscriber receives. */
export interface Message {
  /** Unique in the fleet. For a `send`, it is the id on the receipt. */
  readonly id: string;
  /** The sender's certified path. */
  readonly from: string;
  readonly topic: string | null;
  readonly data: Uint8Array;
  text(): string;
  json<T = unknown>(): T;
}
