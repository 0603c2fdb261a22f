// Hosts, zones, and what is installed on them.
import type { Value } from '../../base/value.js';
import type { CertificateInfo } from '../certificate.js';
import type { CallOptions, Settled } from './calls.js';

export interface ZoneChild {
  readonly path: string;
  readonly kind: 'host' | 'zone';
  readonly attributes: Record<string, Value>;
}

/** A domain table: one entry for each live child. */
export interface ZoneTable {
  readonly path: string;
  readonly attributes: Record<string, Value>;
  readonly children: ZoneChild[];
  /** The paths of the children that have failed: hosts, and zones with no live host. */
  readonly failed: string[];
}

export interface Host {
  readonly path: string;
  /** Null for an outbound-only host, and for a zone that has failed as a whole and is listed in place of its hosts. */
  readonly address: string | null;
  readonly state: 'alive' | 'failed';
  /** Null for a zone. */
  readonly certificate: CertificateInfo | null;
  readonly attributes: Record<string, Value>;
}

/** Sorted by path. `unreachable`, which is not enumerable, names zones whose hosts are missing from the list. */
export type HostList = Host[] & { readonly unreachable: string[] };

export interface HostsOptions extends CallOptions {
  readonly where?: string | undefined;
  /** Also lists failed hosts. */
  readonly all?: boolean | undefined;
  /** Told of likely mistakes in `where`. */
  readonly onWarning?: ((warning: string) => void) | undefined;
}

export interface Aggregation {
  readonly name: string;
  readonly zone: string;
  readonly sql: string;
  readonly outputs: string[];
  /** The path of the admin that installed it, or null for a query that agents start with. */
  readonly installed_by: string | null;
}

export interface AggregationOptions extends CallOptions {
  /** The zone that the query applies to, with all zones below it. */
  readonly zone?: string | undefined;
}

export interface Installed extends Settled {
  readonly warnings: string[];
}

/** A named predicate, whose bit each host keeps set while it holds. */
export interface Filter {
  readonly name: string;
  readonly sql: string;
  /** The path of the admin that installed it. */
  readonly installed_by: string;
}
