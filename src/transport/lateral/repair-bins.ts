import { Alarm } from '../../base/alarm.js';
import { BoundedMap } from '../../base/bounded-map.js';
import { PatternIndex } from '../../base/pattern-index.js';
import type { World } from '../../base/world.js';
import { Bin, type Draft } from './bin.js';
import { type Group, planBins } from './bin-plan.js';
import type { Tuning } from './tuning.js';

/**
 * After this long without a packet, the next ones are not worth waiting for, and repairs are fired as they are. A group
 * whose own bins are idle while others fill waits longer, or a busy host would fire many small repairs.
 */
const LULL_MS = { all: 10, group: 30 };
const PLAN_PAUSE_MS = 100;
const MAX_TOPICS = 16_384;
/** Of all groups together. It bounds the work of a plan. */
const MAX_MEMBERSHIPS = 65_536;

/** The other hosts of the zone, as far as repairs are concerned. */
export interface Membership<M> {
  /** Rises whenever `takersOf` may give another answer. */
  readonly revision: number;
  takersOf(topic: string): M[];
  /** Topics that are likely to come. */
  expected(): Iterable<string>;
}

/** Topics with the same takers and the same c are one group, so a wildcard's endless topics need no new plan. */
interface Planned<M, P> extends Group<M> {
  /** Undefined until the next plan. */
  bins: Bin<M, P>[] | undefined;
}

/** Sorts packets into bins by their topics, and keeps the plan in step with the zone's subscriptions. */
export class RepairBins<M extends { readonly tag: number }, P> {
  readonly #world: Pick<World, 'clock' | 'random'>;
  readonly #tuning: Tuning;
  readonly #membership: Membership<M>;
  readonly #fire: (draft: Draft<M, P>) => void;
  readonly #rates = new PatternIndex<number>();
  readonly #byTopic = new BoundedMap<string, Planned<M, P>>(MAX_TOPICS);
  readonly #groups = new Map<string, Planned<M, P>>();
  /** The bins of these may hold something. */
  readonly #used = new Set<Planned<M, P>>();
  readonly #lull: Alarm;
  #memberships = 0;
  #revision = -1;
  #plannedAtMs = Number.NEGATIVE_INFINITY;
  #addedAtMs = 0;

  constructor(
    world: Pick<World, 'clock' | 'random'>,
    tuning: Tuning,
    membership: Membership<M>,
    fire: (draft: Draft<M, P>) => void,
  ) {
    this.#world = world;
    this.#tuning = tuning;
    this.#membership = membership;
    this.#fire = fire;
    for (const [pattern, c] of tuning.cByPattern) this.#rates.add(pattern, c);
    this.#lull = new Alarm(world.clock, () => this.#emptyIdle());
  }

  /** A packet of a group that has no bins yet, just after a plan, is left to the NAKs. */
  add(topic: string, packet: P): void {
    const nowMs = this.#world.clock.now();
    const isStale = this.#revision !== this.#membership.revision || !this.#groupOf(topic)?.bins;
    if (isStale && nowMs - this.#plannedAtMs >= PLAN_PAUSE_MS) this.#plan(topic);
    const group = this.#groupOf(topic);
    if (!group?.bins?.length) return;
    this.#addedAtMs = nowMs;
    if (this.#used.size === 0) this.#lull.ringIn(LULL_MS.all);
    this.#used.add(group);
    for (const bin of group.bins) {
      bin.addedAtMs = nowMs;
      const draft = bin.add(packet);
      if (draft) this.#fire(draft);
    }
  }

  #groupOf(topic: string): Planned<M, P> | undefined {
    const known = this.#byTopic.get(topic);
    if (known) return known;
    const members = this.#membership.takersOf(topic).sort((a, b) => a.tag - b.tag);
    const rates = this.#rates.matching(topic);
    const c = rates.length > 0 ? Math.max(...rates) : this.#tuning.c;
    const key = `${c} ${members.map(({ tag }) => tag).join()}`;
    let group = this.#groups.get(key);
    if (!group) {
      if (this.#memberships >= MAX_MEMBERSHIPS) return undefined;
      group = { members, c, bins: undefined };
      this.#groups.set(key, group);
      this.#memberships += members.length;
    }
    this.#byTopic.set(topic, group);
    return group;
  }

  #plan(topic: string): void {
    for (const group of this.#used) this.#empty(group);
    this.#plannedAtMs = this.#world.clock.now();
    if (this.#revision !== this.#membership.revision || this.#memberships >= MAX_MEMBERSHIPS) {
      this.#revision = this.#membership.revision;
      this.#byTopic.clear();
      this.#groups.clear();
      this.#memberships = 0;
      this.#groupOf(topic);
      for (const other of this.#membership.expected()) {
        if (this.#memberships < MAX_MEMBERSHIPS / 2) this.#groupOf(other);
      }
    }
    const groups = [...this.#groups.values()];
    for (const group of groups) group.bins = [];
    for (const plan of planBins(groups)) {
      const bin = new Bin<M, P>(plan.quotas, this.#tuning, this.#world.random);
      for (const index of plan.groups) groups[index]?.bins?.push(bin);
    }
  }

  #emptyIdle(): void {
    const nowMs = this.#world.clock.now();
    const leftMs = this.#addedAtMs + LULL_MS.all - nowMs;
    const isBusy = ({ addedAtMs }: Bin<M, P>): boolean => nowMs - addedAtMs < LULL_MS.group;
    for (const group of this.#used) if (leftMs <= 0 || !group.bins?.some(isBusy)) this.#empty(group);
    if (this.#used.size > 0) this.#lull.ringIn(leftMs);
  }

  #empty(group: Planned<M, P>): void {
    this.#used.delete(group);
    for (const bin of group.bins ?? []) for (const draft of bin.empty()) this.#fire(draft);
  }
}
