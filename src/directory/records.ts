// What the directory is made of. Every record is signed, and belongs to the table of one zone.
import { HOUR_MS, MINUTE_MS } from '../base/time.js';
import type { Attributes } from '../base/value.js';
import type { Member } from '../identity/member.js';
import type { Revocation } from '../identity/revocation.js';
import type { Summary } from '../sql/index.js';
import type { BatchHeader } from '../transport/batch.js';
import type { Peer } from '../transport/links.js';

/** A row that has not been signed again for this long no longer proves anything. */
export const LEASE_MS = 10 * MINUTE_MS;
/** A row is dropped at this age, which is at least a day after its host has failed or left. */
export const RETENTION_MS = 24 * HOUR_MS + LEASE_MS;
/** An expired send is held for this long, to tell its true age to a host that comes back with a wrong one. */
const LINGER_MS = HOUR_MS;

/** Compared only between the rows of one signer. */
export type Version = readonly [issue: number, incarnation: number, counter: number];

export function compareVersions(a: Version, b: Version): number {
  return a[0] - b[0] || a[1] - b[1] || a[2] - b[2];
}

/** What travels and is stored in place of `signedAtMs`. Past retention, how old no longer matters. */
export function ageMsOf({ signedAtMs }: Pick<Signed, 'signedAtMs'>, nowMs: number): number {
  return Math.min(Math.max(0, Math.round(nowMs - signedAtMs)), RETENTION_MS);
}

export interface Signed {
  /** 48 bits of the signature. */
  readonly id: number;
  readonly signer: Member;
  readonly body: Uint8Array;
  readonly signature: Uint8Array;
  /** On this agent's monotonic clock: a record travels with its age. */
  readonly signedAtMs: number;
}

interface RowBase extends Signed {
  readonly path: string;
  readonly version: Version;
  /** As of signing. */
  readonly attributes: Attributes;
  /** The keys of the named filters that all of its hosts have tested. */
  readonly knownFilters: readonly number[];
  /** Who answers for the row. */
  readonly representative: Peer;
}

export interface HostRow extends RowBase {
  readonly kind: 'host';
  readonly instance: number;
  readonly left: boolean;
  /** False when the user has overridden `host_uptime`, which then stands still. */
  readonly hostUptimeRuns: boolean;
}

/** What a zone's representative works out from the zone's table. */
export interface ZoneContent {
  /** Live hosts. */
  readonly size: number;
  /** Live and failed ones, given only where the summary cannot list the hosts. */
  readonly children: number | undefined;
  /** Levels from the zone down to its deepest host. */
  readonly height: number;
  /** Of live and failed hosts alike, since a receipt has to name both. Undefined when there are none. */
  readonly summary: Summary | undefined;
  /** The shortest and the longest uptime among them. */
  readonly uptimes: readonly [number, number];
  /** The Bloom filter of what failed hosts subscribed to. */
  readonly absentTopics: Uint8Array | undefined;
  /** Of live and failed hosts alike. */
  readonly knownFilters: readonly number[];
  /** The outputs of the installed queries. */
  readonly attributes: Attributes;
  /** By query id, for each query whose result covers the whole zone: its partial state, or null if FROM children. */
  readonly states: ReadonlyMap<number, unknown>;
  /** A few live hosts, the representative first, that no query can take away. */
  readonly anchors: readonly Peer[];
  /** The addresses of the hosts that queries have elected. */
  readonly elected: readonly Peer[];
}

export interface ZoneRow extends RowBase, ZoneContent {
  readonly kind: 'zone';
  /** Other signers' rows for the zone that this one has taken over from, latest first. */
  readonly replaces: readonly (readonly [signer: string, version: Version])[];
  /** The ids of outranked rows for the zone that know of hosts which this one does not. They stay, as failed. */
  readonly keeps: readonly number[];
}

export type Row = HostRow | ZoneRow;

/** Says that one version of a row has failed, or is to be forgotten. Any later version refutes it. */
export interface Verdict extends Signed {
  readonly kind: 'verdict';
  readonly path: string;
  readonly rowSigner: string;
  readonly version: Version;
  /** `unwitnessed`: nobody else could be asked, so the accuser may be the one that is cut off. */
  readonly finding: 'unwitnessed' | 'failed' | 'forgotten';
}

/** An installed aggregation or filter or, with no SQL, the tombstone of one. All of them live in the root's table. */
export interface QueryRecord extends Signed {
  readonly kind: 'query';
  readonly isFilter: boolean;
  readonly name: string;
  readonly zone: string;
  /** A Lamport counter; the signer's path breaks ties. */
  readonly counter: number;
  readonly sql: string | null;
}

/** Where a message is that is too large for its record. */
export interface Deposit {
  /** A logged stream of one message, which the same signer has signed. */
  readonly stream: string;
  /** As of signing. Others may have replaced them. */
  readonly keepers: readonly Peer[];
}

interface RetainedBase extends Signed {
  readonly messageId: string;
  /** The path that sent the message. */
  readonly from: string;
  /** For how long after signing the message is on offer. */
  readonly lifeMs: number;
}

/** A send that waits, in the root's table, for hosts that return or join. */
export interface RetainedRecord extends RetainedBase {
  readonly kind: 'retained';
  readonly header: BatchHeader;
  readonly bytes: number;
  readonly content: Uint8Array | Deposit;
}

/** The tombstone of a retained send. It lasts as long as the send would have. */
export interface Cancellation extends RetainedBase {
  readonly kind: 'cancellation';
}

export type RetainedEntry = RetainedRecord | Cancellation;

/** Signed by an authority, and kept in the root's table for good. */
export interface RevocationRecord extends Signed, Revocation {
  readonly kind: 'revocation';
}

export type DirectoryRecord = Row | Verdict | QueryRecord | RetainedEntry | RevocationRecord;

export function isRetainedEntry(record: DirectoryRecord): record is RetainedEntry {
  return record.kind === 'retained' || record.kind === 'cancellation';
}

export function expiresAtMs({ signedAtMs, lifeMs }: RetainedEntry): number {
  return signedAtMs + lifeMs;
}

/** Whether the record is too old to be held. */
export function isObsolete(record: DirectoryRecord, nowMs: number): boolean {
  if (record.kind === 'query' || record.kind === 'revocation') return false;
  const keptMs = isRetainedEntry(record) ? Math.min(record.lifeMs + LINGER_MS, RETENTION_MS) : RETENTION_MS;
  return nowMs - record.signedAtMs >= keptMs;
}
