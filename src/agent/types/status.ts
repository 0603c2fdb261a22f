// What an agent tells of itself.
import type { DatagramStatus } from '../../transport/lateral/status.js';
import type { RelayStatus } from '../../transport/relay/overlay.js';
import type { CertificateInfo } from '../certificate.js';

export interface Counters {
  readonly received: number;
  readonly delivered: number;
  readonly forwarded: number;
  readonly duplicates: number;
  readonly dropped: number;
  readonly repaired_nak: number;
  readonly repaired_lateral: number;
}

/** What this agent has turned away since it started. */
export interface Refusals {
  /** Strangers: port scanners, other fleets, expired certificates. */
  readonly connections: number;
  /** Malformed, oversized or too deeply nested. */
  readonly frames: number;
  /** Rows, queries and messages that fail their signature, or whose signer is unknown or expired. */
  readonly signatures: number;
  /** Signed by a member that has no right to say it. */
  readonly rights: number;
  /** Messages that had been seen before. */
  readonly replays: number;
  /** Forged, cut, replayed or random. */
  readonly datagrams: number;
}

export interface Status {
  readonly path: string;
  readonly address: string;
  /** The fleet's size, as this agent knows it. */
  readonly hosts: number;
  /** True while no join address has ever answered and the agent knows of nobody else. */
  readonly stranded: boolean;
  /** The reason that a member gave for turning this agent away, while it has no link, or is called revoked and counts others as failed. */
  readonly rejected: string | null;
  /** True while peers are so slow to answer that this agent takes silence for load, and waits longer. */
  readonly overloaded: boolean;
  readonly counters: Counters;
  readonly refused: Refusals;
  /** Open links to other agents. */
  readonly links: number;
  /** What all links have carried, before TLS. */
  readonly bytes: { readonly sent: number; readonly received: number };
  /** The exchanges that this agent has begun, those that found the tables to differ, and those that the peer did not finish. */
  readonly gossip: { readonly exchanges: number; readonly repairs: number; readonly unanswered: number };
  /** The zones that this host is in, from the root down, with how many of their children are alive and have failed. */
  readonly zones: { readonly path: string; readonly alive: number; readonly failed: number }[];
  /** How many NAKs have come from other agents. */
  readonly naks: number;
  /** What is on this agent's disk as a log server, the requests that it has had, and the packets that it has multicast again. */
  readonly log: {
    readonly streams: number;
    readonly bytes: number;
    readonly requests: number;
    readonly multicasts: number;
  };
  /** Bytes in the NAK store, and in the longest queue of a link. */
  readonly buffered: { readonly repair: number; readonly link: number };
  /** Null unless the agent was started with datagrams. */
  readonly datagrams: DatagramStatus | null;
  readonly relay: RelayStatus;
  readonly certificate: CertificateInfo;
}

/** Delays are in milliseconds, and are half a round trip. */
export interface Route {
  readonly path: string;
  /** Each with its delay from the one before. The last is the host itself, so a direct link has one. */
  readonly hops: { readonly path: string; readonly delay: number }[];
  readonly delay: number;
}
