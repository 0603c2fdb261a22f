import { BloomFilter, type BloomKey } from '../base/bloom.js';
import { parentOf } from '../base/path.js';
import type { Attributes, Value } from '../base/value.js';
import type { HostFacts } from '../base/world.js';
import type { Context } from './context.js';
import { hostAttributes, MAX_REPLACED, signRecord, zoneFields } from './record-format.js';
import { compareVersions, LEASE_MS, type Row, type Version, type ZoneContent, type ZoneRow } from './records.js';

/** No agent gets this far. Following a peer that says otherwise would run out of integers. */
const MAX_INCARNATION = 2 ** 50;

/** What a host's subscribers want. */
export interface Subscribed {
  readonly topics: BloomFilter | undefined;
  /** SQL that is true of every message that a content subscription takes. */
  readonly interest: string | undefined;
}

/** The rows that this agent signs: its host's, and those of the zones that it represents. */
export class OwnRows {
  /** What the user has set, which overrides the facts of the machine. */
  attributes: Attributes;
  subscribed: Subscribed = { topics: undefined, interest: undefined };
  hasLeft = false;
  isLogServer = false;
  multicast: readonly string[] = [];
  /** `filterVerdicts`, as of the row that was signed last. */
  signedVerdicts = '';
  readonly #context: Context;
  readonly #startedAtWallMs: number;
  readonly #signed = new Map<string, Row>();
  readonly #ofThisRun = new WeakSet<Row>();
  #facts: HostFacts;
  #sampledAtMs: number;
  #incarnation: number;
  #counter = 0;

  constructor(context: Context, incarnation: number, attributes: Attributes) {
    this.#context = context;
    this.#incarnation = incarnation;
    this.attributes = attributes;
    this.#startedAtWallMs = context.world.clock.wallMs();
    this.#facts = coarse(context.world.hostFacts());
    this.#sampledAtMs = context.world.clock.now();
  }

  /** Higher than in any earlier run that the folder or the fleet remembers. */
  get incarnation(): number {
    return this.#incarnation;
  }

  get uptime(): number {
    return Math.round(this.#context.tenure.uptimeMs) / 1000;
  }

  /** What a predicate sees of this host right now. */
  currentAttributes(): Attributes {
    return hostAttributes(this.#context.credentials.signer.member, this.#hostFields());
  }

  /** Changes when a named filter is installed or removed, or begins or ceases to hold. */
  filterVerdicts(): string {
    return JSON.stringify(this.#testFilters());
  }

  /** Reads the machine again. Returns whether it has changed enough to be worth a new row. */
  sample(): boolean {
    const [old, fresh] = [this.#facts, coarse(this.#context.world.hostFacts())];
    const verdictsBefore = this.filterVerdicts();
    // The other facts can prune a message, so they may change only behind a barrier: at the next start.
    this.#facts = { ...old, load: fresh.load, mem_free: fresh.mem_free, host_uptime: fresh.host_uptime };
    this.#sampledAtMs = this.#context.world.clock.now();
    const moved =
      Math.abs(fresh.load - old.load) > Math.max(0.25, old.load / 4) ||
      Math.abs(fresh.mem_free - old.mem_free) > old.mem_free / 10 ||
      this.filterVerdicts() !== verdictsBefore;
    if (!moved) this.#facts = { ...old, host_uptime: fresh.host_uptime };
    return moved;
  }

  /** The row for `path` that this agent signed last, if it still stands: not accused, replaced or outranked. */
  standing(path: string): Row | undefined {
    const entry = this.#context.tables.of(parentOf(path))?.entry(path, this.#context.self.path);
    return entry && entry.row === this.#signed.get(path) && !entry.verdict ? entry.row : undefined;
  }

  isOfThisRun(row: Row): boolean {
    return this.#ofThisRun.has(row);
  }

  /** No row that has been signed so far stands any more. */
  disown(): void {
    this.#signed.clear();
  }

  /** Leases are renewed well before they end, at a moment that differs from row to row. */
  isDue(row: Row): boolean {
    return this.#context.world.clock.now() - row.signedAtMs > LEASE_MS * (0.4 + (row.id % 100) / 500);
  }

  /** Makes this agent's next rows outrank `version`, which an earlier run of it has signed. */
  outbid(version: Version | undefined): void {
    const own: Version = [this.#context.credentials.signer.member.issue, this.#incarnation, this.#counter];
    if (!version || version[0] !== own[0] || version[1] > MAX_INCARNATION) return;
    if (compareVersions(version, own) > 0) this.#incarnation = version[1] + 1;
  }

  signHost(): void {
    const { credentials, world, self } = this.#context;
    this.#advance(self.path);
    const { known, holding } = this.#testFilters();
    this.signedVerdicts = JSON.stringify({ known, holding });
    const { topics } = this.subscribed;
    const bloom =
      holding.length > 0 ? BloomFilter.union([BloomFilter.of(holding), ...(topics ? [topics] : [])]) : topics;
    const fields = {
      ...this.#hostFields(),
      topics: bloom?.encode() ?? null,
      ...(known.length > 0 && { knownFilters: known }),
    };
    this.#keep(signRecord(credentials.signer, fields, world.clock.now()));
  }

  /** `replaced` are other signers' rows for the zone that `content` takes over from. Outranked rows go unless in `keeps`. */
  signZone(path: string, content: ZoneContent, replaced: readonly Row[], keeps: readonly number[]): void {
    const { credentials, world, self, tables } = this.#context;
    const previous = tables.of(parentOf(path))?.entry(path, self.path)?.row;
    // Earlier takeovers are carried along, so that an agent that was away cannot bring those rows back.
    const inherited = [...replaced, previous].flatMap((row) => (row?.kind === 'zone' ? row.replaces : []));
    const replaces = new Map<string, Version>();
    for (const [signer, version] of [...replaced.map(takeover), ...inherited]) {
      const known = replaces.get(signer);
      if (signer !== self.path && (!known || compareVersions(version, known) > 0)) replaces.set(signer, version);
    }
    this.#advance(path);
    const fields = {
      kind: 'zone' as const,
      path,
      incarnation: this.#incarnation,
      counter: this.#counter,
      address: self.address,
      replaces: [...replaces].slice(0, MAX_REPLACED),
      ...(keeps.length > 0 && { keeps }),
      ...zoneFields(content),
    };
    this.#keep(signRecord(credentials.signer, fields, world.clock.now()));
  }

  #testFilters(): { known: BloomKey[]; holding: BloomKey[] } {
    const { filters } = this.#context.catalog;
    const attributes = filters.length > 0 ? this.currentAttributes() : new Map();
    const holding = filters.filter(({ predicate }) => predicate.matches(attributes));
    return { known: filters.map(({ key }) => key), holding: holding.map(({ key }) => key) };
  }

  #advance(path: string): void {
    const { tables, self } = this.#context;
    this.outbid(tables.of(parentOf(path))?.latestVersion(path, self.path));
    this.#counter++;
  }

  #keep(row: Row): void {
    this.#signed.set(row.path, row);
    this.#ofThisRun.add(row);
    this.#context.tables.put([row]);
  }

  #hostFields(): Parameters<typeof hostAttributes>[1] {
    const { self, instance, world } = this.#context;
    const { host_uptime, ...facts } = this.#facts;
    return {
      kind: 'host',
      incarnation: this.#incarnation,
      counter: this.#counter,
      instance,
      address: self.address,
      left: this.hasLeft,
      uptime: this.uptime,
      startedAt: Math.floor(this.#startedAtWallMs / 1000),
      hostUptime: Math.round(host_uptime + (world.clock.now() - this.#sampledAtMs) / 1000),
      attributes: [...new Map<string, Value>([...Object.entries(facts), ...this.attributes])],
      ...(world.logDisk && { logServer: this.isLogServer }),
      ...(world.datagrams && { multicast: this.multicast }),
      topics: this.subscribed.topics?.encode() ?? null,
      ...(this.subscribed.interest !== undefined && { interest: this.subscribed.interest }),
    };
  }
}

function takeover(row: Row): ZoneRow['replaces'][number] {
  return [row.signer.path, row.version];
}

function coarse(facts: HostFacts): HostFacts {
  return { ...facts, load: Math.round(facts.load * 10) / 10, mem_free: Number(facts.mem_free.toPrecision(2)) };
}
