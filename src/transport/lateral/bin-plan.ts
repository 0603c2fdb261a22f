// Ricochet's Algorithm 1 (§4.1.3): which repair bins a host keeps, and whom each of them fires at.

/** The other hosts that take a topic, and how many repairs each of its packets is to go into. */
export interface Group<M> {
  readonly members: readonly M[];
  readonly c: number;
}

/** Each repair of a bin goes to `count` of a region's hosts, on average. */
export interface Quota<M> {
  readonly region: readonly M[];
  readonly count: number;
}

export interface BinPlan<M> {
  /** The indexes of the groups whose packets go into the bin. */
  readonly groups: readonly number[];
  readonly quotas: Quota<M>[];
}

/**
 * A region's hosts are owed the same share of the packets of each of its groups as the group's other hosts are. The
 * bin of all those groups pays the smallest share; the groups that are then paid drop out, the bin of the rest pays
 * the next difference, and so on. So a repair holds nothing that its target does not take.
 */
export function planBins<M>(groups: readonly Group<M>[]): BinPlan<M>[] {
  // A group with fewer than c other hosts can give each only one repair that is of any use.
  const shares = groups.map(({ members, c }) => Math.min(1, c / members.length));
  const shareOf = (group: number | undefined): number => shares[group ?? -1] ?? 0;
  const ascending = [...groups.keys()].filter(shareOf).sort((a, b) => shareOf(a) - shareOf(b));

  const bins = new Map<string, BinPlan<M>>();
  for (const { region, taken } of regionsOf(groups, ascending)) {
    for (const [at, group] of taken.entries()) {
      const owed = shareOf(group) - shareOf(taken[at - 1]);
      if (owed === 0) continue;
      const unpaid = taken.slice(at);
      const key = unpaid.join();
      const bin = bins.get(key) ?? { groups: unpaid, quotas: [] };
      bins.set(key, bin);
      bin.quotas.push({ region, count: owed * region.length });
    }
  }
  return [...bins.values()];
}

/** Hosts that take exactly the same groups are one region (§4.1.1). Its groups are listed in the given order. */
function regionsOf<M>(groups: readonly Group<M>[], order: readonly number[]): { region: M[]; taken: number[] }[] {
  const takenBy = new Map<M, number[]>();
  for (const group of order) {
    for (const member of groups[group]?.members ?? []) {
      const taken = takenBy.get(member) ?? [];
      takenBy.set(member, taken);
      taken.push(group);
    }
  }
  const regions = new Map<string, { region: M[]; taken: number[] }>();
  for (const [member, taken] of takenBy) {
    const key = taken.join();
    const known = regions.get(key) ?? { region: [], taken };
    regions.set(key, known);
    known.region.push(member);
  }
  return [...regions.values()];
}
