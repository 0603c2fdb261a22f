// What the console's server and its page say to each other. It imports nothing, since both are compiled with it.

type Scalar = boolean | number | string | { readonly base64: string };
export type Cell = Scalar | readonly Scalar[] | null;
export type Row = Readonly<Record<string, Cell>>;

/** A zone that has failed as a whole, or does not answer, has no children. */
export interface TreeNode {
  readonly path: string;
  readonly kind: 'host' | 'zone';
  readonly state: 'alive' | 'failed' | 'unreachable';
  /** Live hosts, here and below. */
  alive: number;
  /** Failed hosts, here and below. */
  failed: number;
  /** Zones that have failed as a whole. How many hosts they had is not known. */
  failedZones: number;
  routers: readonly string[];
  readonly children: TreeNode[];
}

export interface Reading {
  readonly name: string;
  readonly zone: string;
  readonly sql: string;
  readonly isBuiltIn: boolean;
  /** Null for an output with no value, or whose zone cannot be read. Empty if it was not the zone's turn. */
  readonly values: Row;
}

export type Point = readonly [atMs: number, value: number];

export type FleetEvent =
  | { readonly type: 'hello'; readonly allowSend: boolean; readonly history: [string, Point[]][] }
  | {
      readonly type: 'pulse';
      readonly atMs: number;
      readonly agent: string;
      readonly hosts: number;
      readonly stranded: boolean;
      readonly rejected: string | null;
      readonly readings: Reading[];
    }
  | { readonly type: 'tree'; readonly root: TreeNode }
  | { readonly type: 'away'; readonly reason: string };

export type TopicEvent =
  | { readonly type: 'subscribed'; readonly unreachable: string[] }
  | {
      readonly type: 'message';
      readonly atMs: number;
      readonly from: string;
      readonly topic: string | null;
      readonly bytes: number;
      /** The start of the message: as text, or else in hexadecimal. */
      readonly excerpt: string;
      readonly isText: boolean;
      readonly isCut: boolean;
    }
  | { readonly type: 'note'; readonly text: string };

/** Who a call did not cover, and what may be wrong with its SQL. */
export interface Caveats {
  readonly unreachable: string[];
  readonly absent: string[];
  readonly warnings: string[];
}

export interface Calls {
  zone: {
    given: { path: string };
    result: { path: string; attributes: Row; children: { path: string; kind: 'host' | 'zone'; attributes: Row }[] };
  };
  match: { given: { where: string }; result: Caveats & { hosts: string[] } };
  query: { given: { sql: string }; result: Caveats & { columns: string[]; rows: Row[] } };
  send: { given: { where: string; message: string; topic?: string }; result: Caveats & { delivered: number } };
}

export interface Feeds {
  fleet: { given: Record<string, never>; event: FleetEvent };
  topic: { given: { topic: string }; event: TopicEvent };
}
