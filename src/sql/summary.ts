import { BloomFilter } from '../base/bloom.js';
import { SelectCastError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { type Attributes, isScalar, type Scalar } from '../base/value.js';
import {
  ABSENT,
  ANYTHING,
  contentTypes,
  type Domain,
  domainOf,
  keyOf,
  listing,
  MAX_DOMAIN_BYTES,
  MAX_VALUES,
  ofTypes,
  shrink,
  unite,
  withRoundBounds,
} from './domain.js';
import {
  ANY_SCALAR,
  ANY_VALUE,
  compare,
  elementsOf,
  LONE_SURROGATE,
  NULL,
  type Plain,
  packedBytes,
  typeOf,
} from './values.js';

/** What can be said of the attributes of a set of hosts. It may say little, but never something false. */
export interface Summary {
  readonly hasHosts: boolean;
  /** In order of name. */
  readonly columns: ReadonlyMap<string, Domain>;
  /** Names that there was no room for. No host has a name that is neither here nor among the columns. */
  readonly omitted: BloomFilter | undefined;
}

const MAX_SUMMARY_BYTES = 16 * 1024;
/** Names may take half of the budget, so that something is left to say about their values. */
const MAX_NAMES_BYTES = MAX_SUMMARY_BYTES / 2;
const MAX_OMITTED_BYTES = 1024;
const MAX_COLUMNS = 512;
/** Tried in turn on every column until the whole fits, so the largest columns give way first. */
const ALLOWANCES_BYTES = [MAX_DOMAIN_BYTES, 1024, 512, 256, 128, 64, 32, 16];
/** A filter changes with nearly every new value, which a fuller one is not worth. */
const MAX_COARSE_FALSE_POSITIVE_RATE = 0.02;
const ELEMENT_TYPES_SHIFT = 6;

const NO_HOSTS: Summary = { hasHosts: false, columns: new Map(), omitted: undefined };

export function isAttributeName(text: string): boolean {
  return text.length <= LIMITS.nameLength && /^[a-z_][a-z0-9_]*$/.test(text);
}

export function columnOf(summary: Summary, name: string): Domain {
  return summary.columns.get(name) ?? (summary.omitted?.has(keyOf(name)) ? ANYTHING : ABSENT);
}

/** The summary of one host. Of an `opaque` name it records only the type, so new values do not change it. */
export function summarize(attributes: Attributes, opaque: ReadonlySet<string>): Summary {
  const columns = new Map<string, Domain>();
  for (const [name, value] of attributes) {
    // Broken text would arrive changed, and so describe a value that the host does not have.
    const broken = elementsOf(value).some((element) => typeof element === 'string' && LONE_SURROGATE.test(element));
    columns.set(name, broken || opaque.has(name) ? ofTypes(typeOf(value)) : domainOf([value]));
  }
  return withinBudget(columns, undefined);
}

/** The result does not depend on the order of the summaries. */
export function mergeSummaries(summaries: readonly Summary[]): Summary {
  const parts = summaries.filter((summary) => summary.hasHosts);
  if (parts.length <= 1) return parts[0] ?? NO_HOSTS;

  const byName = new Map<string, Domain[]>();
  for (const part of parts) {
    for (const [name, domain] of part.columns) {
      const domains = byName.get(name);
      if (domains) domains.push(domain);
      else byName.set(name, [domain]);
    }
  }
  const filters = parts.flatMap((part) => part.omitted ?? []);
  const omitted = filters.length > 0 ? BloomFilter.union(filters, MAX_OMITTED_BYTES) : undefined;
  const columns = new Map<string, Domain>();
  for (const [name, domains] of byName) {
    if (domains.length === parts.length) columns.set(name, unite(domains));
    else if (!omitted?.has(keyOf(name))) columns.set(name, unite([...domains, ABSENT]));
  }
  return withinBudget(columns, omitted);
}

/** Says less of each name, so that it takes about its allowance at most, and seldom changes with one more host. */
export function coarsenSummary(summary: Summary, allowanceBytesOf: (name: string) => number): Summary {
  const columns = [...summary.columns].map(([name, whole]): [string, Domain] => {
    const domain = shrink(whole, allowanceBytesOf(name));
    const isCrowded = (domain.filter?.falsePositiveRate ?? 0) > MAX_COARSE_FALSE_POSITIVE_RATE;
    if (domain.values) return [name, domain];
    return [name, { ...withRoundBounds(domain), filter: isCrowded ? undefined : domain.filter }];
  });
  // A round bound can be the longer one.
  return summary.hasHosts ? withinBudget(new Map(columns), summary.omitted) : summary;
}

function withinBudget(all: ReadonlyMap<string, Domain>, omittedBefore: BloomFilter | undefined): Summary {
  // A name that every host has is likelier to be asked about than one that only some have.
  const byWorth = [...all].sort(([a, x], [b, y]) => (x.types & NULL) - (y.types & NULL) || compare(a, b));
  const kept: [string, Domain][] = [];
  const dropped: string[] = [];
  let namesBytes = 0;
  for (const [name, domain] of byWorth) {
    namesBytes += packedBytes([name, domain.types]);
    if (namesBytes <= MAX_NAMES_BYTES && kept.length < MAX_COLUMNS && isAttributeName(name)) kept.push([name, domain]);
    else dropped.push(name);
  }
  kept.sort(([a], [b]) => compare(a, b));
  const omitted =
    dropped.length === 0
      ? omittedBefore
      : BloomFilter.union([omittedBefore ?? BloomFilter.of([]), BloomFilter.of(dropped.map(keyOf))], MAX_OMITTED_BYTES);

  const within = (allowanceBytes: number): Summary => {
    const columns = new Map(kept.map(([name, domain]) => [name, shrink(domain, allowanceBytes)]));
    return { hasHosts: true, columns, omitted };
  };
  for (const allowanceBytes of ALLOWANCES_BYTES) {
    const summary = within(allowanceBytes);
    if (packedBytes(encodeSummary(summary)) <= MAX_SUMMARY_BYTES) return summary;
  }
  return within(0);
}

/** `[]` for no hosts, else `[columns, omitted]`. */
export function encodeSummary({ hasHosts, columns, omitted }: Summary): Plain {
  return hasHosts ? [[...columns].map(encodeColumn), omitted?.encode() ?? null] : [];
}

/** The name and types, then the values, or the bounds and filter, or nothing. */
function encodeColumn([name, domain]: [string, Domain]): Plain {
  const head = [name, domain.types | (domain.elementTypes << ELEMENT_TYPES_SHIFT)];
  if (domain.values) return [...head, domain.values];
  const details = [domain.lowest ?? null, domain.highest ?? null, domain.filter?.encode() ?? null];
  return details.every((detail) => detail === null) ? head : [...head, ...details];
}

export function decodeSummary(plain: unknown): Summary {
  check(Array.isArray(plain) && (plain.length === 0 || plain.length === 2), 'it is not a pair');
  if (plain.length === 0) return NO_HOSTS;
  const [encoded, omitted] = plain;
  check(Array.isArray(encoded) && encoded.length <= MAX_COLUMNS, 'its columns are not a short list');
  check(encoded.every(isColumn) && isFilterOrNull(omitted), 'a column or filter has the wrong shape');
  check(packedBytes(plain) <= MAX_SUMMARY_BYTES, 'it is too large');

  const columns = new Map<string, Domain>();
  let previous = '';
  for (const column of encoded) {
    check(column[0] > previous, 'its names are out of order');
    previous = column[0];
    columns.set(column[0], decodeDomain(column));
  }
  return { hasHosts: true, columns, omitted: decodeFilter(omitted) };
}

type Column =
  | readonly [name: string, types: number]
  | readonly [name: string, types: number, values: readonly Scalar[]]
  | readonly [name: string, types: number, lowest: Scalar | null, highest: Scalar | null, filter: Uint8Array | null];

function isColumn(plain: unknown): plain is Column {
  if (!Array.isArray(plain)) return false;
  const [name, types, first, second, third] = plain;
  if (typeof name !== 'string' || !isAttributeName(name) || typeof types !== 'number') return false;
  if (plain.length === 3) return Array.isArray(first) && first.length <= MAX_VALUES && first.every(isScalar);
  if (plain.length === 5) return [first, second].every((x) => x === null || isScalar(x)) && isFilterOrNull(third);
  return plain.length === 2;
}

function isFilterOrNull(plain: unknown): plain is Uint8Array | null {
  return plain === null || (plain instanceof Uint8Array && plain.length <= MAX_DOMAIN_BYTES);
}

function decodeDomain(column: Column): Domain {
  const types = column[1] & (ANY_VALUE | NULL);
  const elementTypes = (column[1] >> ELEMENT_TYPES_SHIFT) & ANY_SCALAR;
  check(types & ANY_VALUE && column[1] === (types | (elementTypes << ELEMENT_TYPES_SHIFT)), 'a type is unknown');
  if (column.length === 2) return { types, elementTypes };
  if (column.length === 3) {
    const domain = listing(types, elementTypes, column[2]);
    check(domainOf(column[2]).types === contentTypes(domain), 'values and types disagree');
    return domain;
  }
  const [, , lowest, highest, filter] = column;
  check(lowest === null || highest === null || compare(lowest, highest) <= 0, 'bounds are the wrong way round');
  return {
    types,
    elementTypes,
    lowest: lowest ?? undefined,
    highest: highest ?? undefined,
    filter: decodeFilter(filter),
  };
}

function decodeFilter(bytes: Uint8Array | null): BloomFilter | undefined {
  if (bytes === null) return undefined;
  const filter = BloomFilter.decode(bytes);
  check(filter, 'a filter is damaged');
  return filter;
}

function check(condition: unknown, problem: string): asserts condition {
  if (!condition) throw new SelectCastError('malformed', `not a summary: ${problem}`);
}
