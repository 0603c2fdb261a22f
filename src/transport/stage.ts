// The public interface of a link's pipelines (Terracast §2.6).
import type { Clock } from '../base/world.js';

/** A signed batch of one stream's messages, or a heartbeat. A stage can pass, hold or drop it, but not change it. */
export interface Packet {
  /** The publisher's path. */
  readonly from: string;
  readonly topic: string;
  readonly delivery: string;
  /** The same for all packets of one stream, and for no other. */
  readonly stream: string;
  readonly layer: number;
  /** How many messages it holds. A heartbeat has none. */
  readonly messages: number;
  readonly bytes: number;
  /** Whether it is being sent again, in answer to a NAK. */
  readonly isRepair: boolean;
}

/**
 * Calls `next` to pass the packet on, and returns what that returns. Ending without a call drops the packet. While a
 * returned promise is pending, later packets wait in the link's fair queue.
 */
export type Stage<P = Packet> = (packet: P, next: () => void | Promise<void>) => void | Promise<void>;

export interface LinkInfo {
  /** The certified path of the agent at the other end. */
  readonly peer: string;
  /** Its timers end with the agent. */
  readonly clock: Pick<Clock, 'now' | 'after'>;
}

export interface LinkStages {
  /** Sees packets whose signature has been checked. */
  readonly inbound?: Stage | undefined;
  /** Sees packets as they leave the fair queue for the network. */
  readonly outbound?: Stage | undefined;
  /** Called when the link has closed. */
  readonly close?: (() => void) | undefined;
}

/** Called for each link when it opens. Undefined leaves that link alone. */
export type Interceptor = (link: LinkInfo) => LinkStages | undefined;
